import type { TypedLine } from "./line.ts";
import type { Shell } from "./scripts.ts";

export interface Suggestion {
  /** The whole word. */
  value: string;
  description?: string;
}

/** Words to offer, or a request that the shell offer paths, which it does best itself. */
export interface Reply {
  kind: "words" | "files" | "folders";
  suggestions: Suggestion[];
}

/**
 * The kind on the first line, then a line for each suggestion in the form that the shell's script takes.
 * People keep those scripts in files across upgrades, so this format cannot change.
 */
export function renderReply(shell: Shell, { kind, suggestions }: Reply, typed: TypedLine): string {
  const lines = suggestions.map(({ value, description = "" }) => {
    if (shell === "bash") return escapeForBash(value.slice(typed.settled), typed.quote);
    const [word, separator] = shell === "zsh" ? [value.replace(/[\\:]/g, "\\$&"), ":"] : [value, "\t"];
    return description ? word + separator + description.replace(/\s+/g, " ") : word;
  });
  return [kind, ...lines].join("\n");
}

/** Bash puts a suggestion on the line as it is. The other shells quote it themselves. */
function escapeForBash(text: string, quote: TypedLine["quote"]): string {
  if (quote === "'") return text.replaceAll("'", `'\\''`);
  if (quote === '"') return text.replace(/[$`"\\]/g, "\\$&").replaceAll("!", `"\\!"`);
  return text.replace(/[^\w@%+,./\-\P{ASCII}]/gu, "\\$&");
}
