/** Writes `docs/commands/` from the commands' own definitions: `deno task docs`. */
import { join } from "node:path";
import type { Command, Node } from "../commands/framework/command.ts";
import { walk } from "../commands/framework/dispatch.ts";
import { argumentRows, flagRows, usageLines } from "../commands/framework/help.ts";
import { root } from "../commands/index.ts";

export const COMMAND_PAGES = "docs/commands";

const HEADER = "<!-- Written by `deno task docs`. To change this page, edit the command's definition. -->";
const FOOTER = "Every command also takes the [global flags](../command-line.md#global-flags).";

type Row = [spelling: string, meaning: string];

/** The text of each page, by its path. There is one for each word that may follow `m-gpux`. */
export async function commandPages(): Promise<Map<string, string>> {
  const pages = new Map<string, string>();
  for (const [word, group] of Object.entries(root.commands ?? {})) {
    const groupFlags = flagRows((await group.load?.())?.default.parameters ?? {});
    const parts = [HEADER];
    for (const [name, node] of walk(group, `m-gpux ${word}`)) {
      const command = (await node.load?.())?.default;
      parts.push(`${node === group ? "#" : "##"} ${name}`, ...describe(name, node, command));
      parts.push(...parameters(command, `m-gpux ${word}`, node === group ? [] : groupFlags));
    }
    pages.set(`${COMMAND_PAGES}/${word}.md`, `${[...parts, FOOTER].filter(Boolean).join("\n\n")}\n`);
  }
  return pages;
}

function describe(name: string, node: Node, command?: Command): string[] {
  const examples = command?.examples ?? node.examples ?? [];
  const children = Object.entries(node.commands ?? {});
  return [
    `${node.summary}.`,
    block("text", usageLines(name, node, command)),
    escaped(command?.details ?? ""),
    block("sh", examples),
    table("Command", children.map(([word, { summary }]) => [link(word, `${name} ${word}`), summary])),
  ];
}

/** The flags that a command shares with its group are only named, since the top of the page explains them. */
function parameters(command: Command | undefined, group: string, groupFlags: Row[]): string[] {
  const isShared = (row: Row): boolean => groupFlags.some((other) => other.join() === row.join());
  const flags = flagRows(command?.parameters ?? {});
  const own = [...argumentRows(command?.parameters ?? {}), ...flags.filter((row) => !isShared(row))];
  const shared = flags.filter(isShared).map(([spelling]) => `\`${spelling.trim().split(" ")[0]}\``);
  return [
    table("Argument or flag", own.map(([spelling, meaning]) => [`\`${spelling.trim()}\``, escaped(meaning)])),
    shared.length > 0 ? `As for ${link(group, group)}: ${shared.join(", ")}.` : "",
  ];
}

function table(title: string, rows: Row[]): string {
  if (rows.length === 0) return "";
  const line = (row: string[]): string => `| ${row.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`;
  return [[title, "Meaning"], ["---", "---"], ...rows].map(line).join("\n");
}

function block(language: string, lines: readonly string[]): string {
  return lines.length > 0 ? ["```" + language, ...lines, "```"].join("\n") : "";
}

function link(text: string, heading: string): string {
  return `[\`${text}\`](#${heading.replaceAll(" ", "-")})`;
}

/** Help is plain text, but for its `code`. */
function escaped(text: string): string {
  return text.replace(/`[^`]*`|[*<~$\\]/g, (found) => found.length > 1 ? found : `\\${found}`);
}

if (import.meta.main) {
  Deno.chdir(join(import.meta.dirname ?? ".", ".."));
  const pages = await commandPages();
  await Deno.remove(COMMAND_PAGES, { recursive: true });
  await Deno.mkdir(COMMAND_PAGES);
  for (const [path, text] of pages) await Deno.writeTextFile(path, text);
}
