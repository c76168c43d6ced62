import { usageError } from "../lib/base/errors.ts";
import { didYouMean } from "../lib/base/suggest.ts";
import { splitLine } from "./completions/line.ts";
import { renderReply } from "./completions/reply.ts";
import { isShell, SCRIPTS, SHELLS } from "./completions/scripts.ts";
import { suggest } from "./completions/suggest.ts";
import { argument, defineCommand, flag } from "./framework/mod.ts";

export default defineCommand({
  details: "Tab then completes commands, flags, profiles, GPU types, key names and models. It never uses the network.",
  parameters: {
    shell: argument.required("SHELL", SHELLS.join(", "), { complete: SHELLS }),
    line: flag.text("TEXT", "Print the suggestions for this unfinished command line instead; the scripts call this"),
  },
  examples: [
    "# In ~/.bashrc",
    'eval "$(m-gpux completions bash)"',
    "# In ~/.zshrc, after compinit",
    'eval "$(m-gpux completions zsh)"',
    "# For fish, once",
    "m-gpux completions fish > ~/.config/fish/completions/m-gpux.fish",
    "# In PowerShell's $PROFILE",
    "m-gpux completions powershell | Out-String | Invoke-Expression",
  ],

  async run(ctx, { shell, line }, root) {
    if (!isShell(shell)) {
      const nextStep = `${didYouMean(shell, [...SHELLS])}Use one of ${SHELLS.join(", ")}.`;
      throw usageError(`There is no completion script for "${shell}"`, nextStep);
    }
    if (line === undefined) return ctx.io.result({ shell, script: SCRIPTS[shell] }, () => SCRIPTS[shell].trimEnd());

    const typed = splitLine(line);
    const reply = await suggest(ctx, root, typed.before.slice(1), typed.word);
    ctx.io.result(reply, () => renderReply(shell, reply, typed));
  },
});
