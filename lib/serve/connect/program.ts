import { basename, join } from "node:path";
import { CliError, messageOf } from "../../base/errors.ts";
import { findOnPath, IS_WINDOWS } from "../local/programs.ts";
import type { Client, Settings } from "./clients.ts";

export async function findProgram(name: string, { title, install }: Client): Promise<string> {
  const path = await findOnPath(name);
  if (path) return path;
  throw new CliError(`Cannot start ${title}: there is no \`${name}${IS_WINDOWS ? ".exe" : ""}\` on PATH`, {
    nextStep: `Install it with \`${install}\`, or get its settings with --print.`,
  });
}

/** Gives a client the terminal until it ends, and returns its exit code. `signal` asks it to end. */
export async function runProgram(
  path: string,
  settings: Settings,
  extra: string[],
  signal: AbortSignal,
): Promise<number> {
  const { env, config, args } = settings;
  const folder = await Deno.makeTempDir({ prefix: "m-gpux-" });
  try {
    const copy = join(folder, basename(config?.path ?? "none"));
    if (config) await Deno.writeTextFile(copy, config.text);
    signal.throwIfAborted();
    return (await spawn(path, { args: [...args?.(copy) ?? [], ...extra], env, signal }).status).code;
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

function spawn(path: string, options: Deno.CommandOptions): Deno.ChildProcess {
  try {
    return new Deno.Command(path, options).spawn();
  } catch (cause) {
    throw new CliError(`Cannot start ${path}: ${messageOf(cause)}`, { cause, nextStep: "Install it again." });
  }
}
