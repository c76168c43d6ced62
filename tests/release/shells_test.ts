/** Presses Tab in real shells, then Enter, and looks at the arguments that the program gets. */
import { join } from "node:path";
import { shellQuote } from "../../lib/base/quoting.ts";
import { createKey } from "../../lib/keys/key_file.ts";
import { CLI, newUser } from "../support/cli.ts";
import { inTerminal } from "../support/terminal.ts";

/** Each is set up as the manual says. */
const SHELLS = {
  "bash": [["bash", "--norc"], 'eval "$(m-gpux completions bash)"'],
  "zsh": [["zsh", "-f"], 'autoload -Uz compinit && compinit -u; eval "$(m-gpux completions zsh)"'],
  "zsh, from fpath": [
    ["zsh", "-f"],
    "mkdir ~/f; m-gpux completions zsh > ~/f/_m-gpux; fpath=(~/f $fpath); autoload -Uz compinit && compinit -u",
  ],
  "fish": [["fish"], "m-gpux completions fish > ~/.config/fish/completions/m-gpux.fish"],
};

const AWKWARD = "lab's $HOME (2)";

const CASES = {
  "ser\tdep\t": ["serve", "deploy"],
  "serve deploy --keep\t--gpu h1\t": ["serve", "deploy", "--keep-warm", "--gpu", "H100"],
  "serve deploy --gpu=L40\t": ["serve", "deploy", "--gpu=L40S"],
  "--profile wo\tstat\t": ["--profile", "work", "status"],
  "account switch lab\t": ["account", "switch", AWKWARD],
  'account remove "lab\t': ["account", "remove", AWKWARD],
  "account switch eu:w\t": ["account", "switch", "eu:west"],
  "serve keys revoke \t": ["serve", "keys", "revoke", "laptop"],
  "serve deploy --plan my\t": ["serve", "deploy", "--plan", "my plan.toml"],
  "serve deploy --plan=my\t": ["serve", "deploy", "--plan=my plan.toml"],
  "serve deploy --export ou\tx": ["serve", "deploy", "--export", "output/x"],
  "serve deploy --name my\t": ["serve", "deploy", "--name", "my"],
};

for (const [name, [command, setUp]] of Object.entries(SHELLS)) {
  Deno.test(`Tab completes in ${name}`, async () => {
    await using user = await newUser({ LANG: "C.UTF-8" });
    const real = CLI.map(shellQuote).join(" ");
    await user.install(
      "m-gpux",
      `#!/bin/sh\n[ "$1" != completions ] || exec ${real} "$@"\nprintf '<%s>' "$@"; echo .\n`,
    );
    await user.write(user.modalConfig, `[work]\n["${AWKWARD}"]\n["eu:west"]\n`);
    await createKey(user.mgpuxHome, "laptop");
    for (const path of ["my plan.toml", "output/a", "outline.txt"]) await user.write(path, "");
    // With this folder there, fish does not start to turn every manual page into completions.
    await user.write(join(user.home, ".local/share/fish/generated_completions/none"), "");

    const terminal = await inTerminal(user, [], { command, columns: 200 });
    await terminal.waitFor(/\S/);
    await terminal.type(`${setUp}; printf '%s-%s\\n' set up\r`);
    await terminal.waitFor(/^set-up$/m);
    for (const [keys, args] of Object.entries(CASES)) {
      await terminal.type(`m-gpux ${keys}\r`);
      await terminal.waitFor(
        new RegExp(`^${RegExp.escape(args.map((arg) => `<${arg}>`).join(""))}\\.\\n.*\\S$(?!\\n)`, "m"),
      );
    }
    await terminal.type("exit\r");
    await terminal.finish();
  });
}
