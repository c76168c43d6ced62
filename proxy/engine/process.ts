import { setTimeout as sleep } from "node:timers/promises";
import { pause } from "../background.ts";
import { cleanLogLine, MAX_LOG_LINE_CHARS } from "../formats/engine_log.ts";

const IS_WINDOWS = Deno.build.os === "windows";
/** How long the last of the output may take to arrive, once every process that we know of is gone. */
const OUTPUT_GRACE_MS = 1000;
const WATCH_MS = 250;

/**
 * The engine and all that it starts. It has its own process group: Ctrl-C in the terminal then reaches only the proxy,
 * which drains first, and workers that would go on holding the GPU can be ended with it.
 */
export class EngineProcess {
  readonly exited: Promise<Deno.CommandStatus>;
  readonly #child: Deno.ChildProcess;
  readonly #guard: Deno.ChildProcess | undefined;
  readonly #readers: ReadableStreamDefaultReader<Uint8Array>[];
  readonly #output: Promise<unknown>;
  readonly #kill = (): void => this.#signalAll("SIGKILL");

  /** @throws If the program cannot be run. */
  constructor([program = "", ...args]: string[], env: Record<string, string>, onLine: (line: string) => void) {
    const stdio = { stdin: "null", stdout: "piped", stderr: "piped" } as const;
    this.#child = new Deno.Command(program, { args, env, detached: true, ...stdio }).spawn();
    this.#guard = IS_WINDOWS ? undefined : startGuard(this.#child.pid);
    this.#readers = [this.#child.stdout.getReader(), this.#child.stderr.getReader()];
    this.#output = Promise.all(this.#readers.map((reader) => readLines(reader, onLine)));
    this.exited = this.#child.status;
    // Windows has no guard, so there this is all that covers a sudden `Deno.exit`.
    addEventListener("unload", this.#kill);
  }

  /** Asks the engine to exit, then kills whatever is left of it. Its output has all been passed on afterwards. */
  async end(killAfterMs: number): Promise<void> {
    this.#signalAll("SIGTERM");
    await within(killAfterMs, this.exited);
    this.#kill();
    removeEventListener("unload", this.#kill);
    await this.exited;
    await within(OUTPUT_GRACE_MS, this.#output);
    await Promise.all(this.#readers.map((reader) => reader.cancel()));
    await this.#guard?.stdin.close();
    await this.#guard?.status;
  }

  #signalAll(signal: Deno.Signal): void {
    const { pid } = this.#child;
    try {
      if (IS_WINDOWS) new Deno.Command("taskkill", { args: ["/PID", String(pid), "/T", "/F"] }).outputSync();
      else Deno.kill(-pid, signal);
    } catch {
      // None of them is left.
    }
  }
}

/** An engine that another program started, and reaps. Its output goes wherever that program sent it. */
export class AdoptedProcess {
  readonly exited: Promise<Deno.CommandStatus>;

  constructor(private readonly pid: number) {
    this.exited = this.#watch();
  }

  async end(killAfterMs: number): Promise<void> {
    this.#signal(-this.pid, "SIGTERM");
    await within(killAfterMs, this.exited);
    this.#signal(-this.pid, "SIGKILL");
    await this.exited;
  }

  async #watch(): Promise<Deno.CommandStatus> {
    // This signal does nothing to a process that runs.
    while (this.#signal(this.pid, "SIGCONT")) await sleep(WATCH_MS);
    return { success: false, code: 1, signal: null };
  }

  #signal(pid: number, signal: Deno.Signal): boolean {
    try {
      Deno.kill(pid, signal);
      return true;
    } catch {
      return false;
    }
  }
}

/** A shell that kills the group when its input closes, which happens even if the proxy is killed outright. */
function startGuard(group: number): Deno.ChildProcess {
  const args = ["-c", 'read -r _; kill -s KILL -- "-$1"', "m-gpux-guard", String(group)];
  return new Deno.Command("/bin/sh", { args, detached: true, stdin: "piped", stdout: "null", stderr: "null" }).spawn();
}

async function within(ms: number, work: Promise<unknown>): Promise<void> {
  const timer = new AbortController();
  await Promise.race([work, pause(ms, timer.signal)]);
  timer.abort();
}

/** Progress bars end their lines with a carriage return alone. */
async function readLines(
  reader: ReadableStreamDefaultReader<Uint8Array>,
  onLine: (line: string) => void,
): Promise<void> {
  const decoder = new TextDecoder();
  let unfinished = "";
  for (let done = false; !done;) {
    const result = await reader.read();
    done = result.done;
    const lines = (unfinished + decoder.decode(result.value, { stream: !done })).split(/[\r\n]/);
    unfinished = done ? "" : (lines.pop() ?? "").slice(0, MAX_LOG_LINE_CHARS);
    for (const line of lines.map(cleanLogLine)) if (line) onLine(line);
  }
}
