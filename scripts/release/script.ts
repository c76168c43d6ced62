/** What the build and release scripts share. */
import { join } from "node:path";
import { CliError } from "../../lib/base/errors.ts";
import { printError } from "../../lib/terminal/errors.ts";
import { Io } from "../../lib/terminal/io.ts";

export const ROOT = join(import.meta.dirname ?? ".", "..", "..");

/** Runs a script's work, and shows a failure that we understand as the command line does: with no stack trace. */
export async function runScript(work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
    printError(new Io({ json: false, quiet: false, verbose: false, noColor: false }), error);
    Deno.exit(error.exitCode);
  }
}

/** Runs a program to its end and returns what it printed on stdout. Its stderr is ours. */
export async function run(program: string, args: string[], options: Deno.CommandOptions = {}): Promise<string> {
  const command = new Deno.Command(program, { args, cwd: ROOT, stderr: "inherit", ...options });
  try {
    const { success, code, stdout } = await command.output();
    if (success) return new TextDecoder().decode(stdout);
    throw new CliError(`\`${program} ${args.join(" ")}\` exited with ${code}`);
  } catch (cause) {
    if (!(cause instanceof Deno.errors.NotFound)) throw cause;
    throw new CliError(`Cannot find ${program}`, { cause, nextStep: "Install it, then try again." });
  }
}

/** A new folder that is removed with all in it when the result goes out of scope. */
export async function scratchFolder(): Promise<{ path: string } & AsyncDisposable> {
  const path = await Deno.makeTempDir({ prefix: "m-gpux-" });
  return { path, [Symbol.asyncDispose]: () => Deno.remove(path, { recursive: true }) };
}

export async function emptyFolder(path: string): Promise<void> {
  await Deno.mkdir(path, { recursive: true });
  for await (const { name } of Deno.readDir(path)) await Deno.remove(join(path, name), { recursive: true });
}
