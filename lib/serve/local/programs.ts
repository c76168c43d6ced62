import { delimiter, isAbsolute, join } from "node:path";

export const IS_WINDOWS = Deno.build.os === "windows";

const PROBE_TIMEOUT_MS = 30_000;
const KEPT_LINES = 12;

export interface Outcome {
  success: boolean;
  /** The end of what it printed. */
  lines: string[];
}

/** The whole path of an executable on PATH. The current folder is never searched. */
export async function findOnPath(name: string): Promise<string | undefined> {
  for (const folder of (Deno.env.get("PATH") ?? "").split(delimiter).filter(isAbsolute)) {
    const path = join(folder, IS_WINDOWS ? `${name}.exe` : name);
    // Python from the Microsoft Store is a kind of link that cannot be followed.
    const info = await (IS_WINDOWS ? Deno.lstat(path) : Deno.stat(path)).catch(() => undefined);
    if (info && (IS_WINDOWS || (info.isFile && (info.mode ?? 0) & 0o111))) return path;
  }
}

/** What a quick command prints, or `undefined` if it is missing, fails or hangs. */
export async function probe([program = "", ...args]: string[], signal: AbortSignal): Promise<string | undefined> {
  try {
    const limit = AbortSignal.any([signal, AbortSignal.timeout(PROBE_TIMEOUT_MS)]);
    const { success, stdout } = await new Deno.Command(program, { args, stderr: "null", signal: limit }).output();
    return success ? new TextDecoder().decode(stdout).trim() : undefined;
  } catch {
    return undefined;
  } finally {
    signal.throwIfAborted();
  }
}

/** Runs a command to its end, passing on each line that it prints. `signal` ends it, and then its reason is thrown. */
export async function runLogged(
  [program = "", ...args]: string[],
  { signal, onLine, env }: { signal: AbortSignal; onLine(line: string): void; env?: Record<string, string> },
): Promise<Outcome> {
  signal.throwIfAborted();
  const stdio = { stdin: "null", stdout: "piped", stderr: "piped" } as const;
  const child = new Deno.Command(program, { args, env, signal, ...stdio }).spawn();
  let lines: string[] = [];

  async function follow(stream: ReadableStream<Uint8Array<ArrayBuffer>>): Promise<void> {
    let unfinished = "";
    const take = (text: string): void => {
      const pieces = (unfinished + text).split(/[\r\n]/);
      unfinished = pieces.pop() ?? "";
      const whole = pieces.map((line) => line.trim()).filter(Boolean);
      whole.forEach((line) => onLine(line));
      lines = [...lines, ...whole].slice(-KEPT_LINES);
    };
    const sink = new WritableStream({ write: take, close: () => take("\n") });
    // With the signal, since a program that the command started may keep the pipe open.
    await stream.pipeThrough(new TextDecoderStream()).pipeTo(sink, { signal }).catch(() => {});
  }
  const [{ success }] = await Promise.all([child.status, follow(child.stdout), follow(child.stderr)]);
  signal.throwIfAborted();
  return { success, lines };
}
