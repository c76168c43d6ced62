import { basename, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { CliError } from "../../base/errors.ts";
import { readText, withLock } from "../../base/files.ts";
import { shellQuote } from "../../base/quoting.ts";

/** Our files. The Python m-gpux keeps its own in `ssh/` beside them. */
export function sshFiles(home: string): { config: string; key: string; knownHosts: string } {
  const folder = join(home, "hub-ssh");
  return { config: join(folder, "config"), key: join(folder, "key"), knownHosts: join(folder, "known_hosts") };
}

/** Starts one of OpenSSH's programs. */
export function spawnOpenSsh(program: "ssh" | "ssh-keygen", options: Deno.CommandOptions): Deno.ChildProcess {
  try {
    return new Deno.Command(program, options).spawn();
  } catch (cause) {
    if (!(cause instanceof Deno.errors.NotFound)) throw cause;
    throw new CliError(`Cannot run ${program}: it is not installed`, {
      cause,
      nextStep:
        'Install OpenSSH: the package "openssh-client" on Linux, or the optional feature of that name on Windows.',
    });
  }
}

/** The public half of the key that m-gpux logs in with, which is made on first use. It opens nothing else. */
export function ownKey(home: string): Promise<string> {
  const { key } = sshFiles(home);
  return withLock(key, async () => {
    if (!await readText(key)) {
      await Deno.remove(key).catch(() => {});
      await keygen(key, "-q", "-t", "ed25519", "-N", "", "-C", "m-gpux");
    }
    return await keygen(key, "-y", "-P", "");
  });
}

async function keygen(key: string, ...args: string[]): Promise<string> {
  const stdio = { stdin: "null", stdout: "piped", stderr: "piped" } as const;
  const { success, stdout, stderr } = await spawnOpenSsh("ssh-keygen", { args: [...args, "-f", key], ...stdio })
    .output();
  if (success) return new TextDecoder().decode(stdout).trim();
  const reason = new TextDecoder().decode(stderr).trim().split("\n").at(-1);
  throw new CliError(`Cannot use the key ${key}: ${reason}`, { nextStep: "Delete that file, and a new one is made." });
}

/** The words that start this same m-gpux, whatever PATH an editor has. */
export function ownCommand(): string[] {
  if (Deno.build.standalone) return [Deno.execPath()];
  const main = Deno.mainModule.startsWith("file:") ? fileURLToPath(Deno.mainModule) : Deno.mainModule;
  const isCheckout = main !== Deno.mainModule && basename(main) === "main.ts";
  const settings = isCheckout ? ["--config", join(dirname(main), "deno.json")] : ["--no-config", "--no-lock"];
  return [Deno.execPath(), "run", "--quiet", "--allow-all", ...settings, main];
}

/** A command as `ProxyCommand` takes it: ssh replaces each `%`, and then a shell reads it, except on Windows. */
export function commandValue(words: string[], os: typeof Deno.build.os = Deno.build.os): string {
  const quoteWord = os === "windows" ? (word: string): string => `"${word}"` : shellQuote;
  return words.map((word) => quoteWord(oneLine(word))).join(" ").replaceAll("%", "%%");
}

/** A path as an SSH configuration takes it. */
export function pathValue(path: string, os: typeof Deno.build.os = Deno.build.os): string {
  return `"${(os === "windows" ? path.replaceAll("\\", "/") : oneLine(path)).replace(/["\\]/g, "\\$&")}"`;
}

function oneLine(text: string): string {
  if (!/\p{Cc}|\$\{/u.test(text)) return text;
  const message = `Cannot write ${JSON.stringify(text)} in an SSH configuration: ssh would read it as something else`;
  throw new CliError(message, { nextStep: 'Use a name with no line break and no "${" in it.' });
}
