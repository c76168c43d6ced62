import { setTimeout as sleep } from "node:timers/promises";
import { CliError } from "../../lib/base/errors.ts";

/** The unit of CPU time in `/proc`, which Linux fixes at 100 a second. */
const TICK_MS = 10;
const START_TIMEOUT_MS = 180_000;

/** A server on loopback that a measurement has started, and ends. Its figures come from Linux's `/proc`. */
export class Service implements AsyncDisposable {
  readonly url: string;
  readonly #child: Deno.ChildProcess;
  #log = "";
  #exited = false;
  readonly #ended: Promise<Deno.CommandStatus>;

  constructor(readonly port: number, [program = "", ...args]: string[], env: Record<string, string> = {}) {
    this.url = `http://127.0.0.1:${port}`;
    this.#child = new Deno.Command(program, { args, env, stdin: "null", stdout: "piped", stderr: "piped" }).spawn();
    const output = [this.#child.stdout, this.#child.stderr].map(async (stream) => {
      for await (const text of stream.pipeThrough(new TextDecoderStream())) this.#log = (this.#log + text).slice(-4000);
    });
    this.#ended = Promise.all(output).then(() => this.#child.status);
    this.#child.status.then(() => this.#exited = true);
  }

  /** Repeats a request until it is answered with 200. If it never is, the service is ended. */
  async answers(path: string, init?: RequestInit, pollMs = 50): Promise<this> {
    for (const deadline = Date.now() + START_TIMEOUT_MS; !this.#exited && Date.now() < deadline; await sleep(pollMs)) {
      const response = await fetch(this.url + path, init).catch(() => undefined);
      await response?.bytes();
      if (response?.ok) return this;
    }
    await this.stop();
    throw new CliError(`A server never answered ${path}. It logged:\n${this.#log}`);
  }

  cpuMs(): number {
    return cpuMsOf(this.#child.pid);
  }

  memoryMb(when: "now" | "peak"): number {
    return memoryMbOf(this.#child.pid, when);
  }

  /** Sockets are left out, as their number follows the traffic. */
  openFiles(): number {
    const folder = `/proc/${this.#child.pid}/fd`;
    const isFile = ({ name }: Deno.DirEntry): boolean => {
      try {
        return !Deno.readLinkSync(`${folder}/${name}`).startsWith("socket:");
      } catch {
        return false; // It was closed meanwhile.
      }
    };
    return [...Deno.readDirSync(folder)].filter(isFile).length;
  }

  signal(signal: Deno.Signal): void {
    if (!this.#exited) this.#child.kill(signal);
  }

  stop(signal: Deno.Signal = "SIGTERM"): Promise<Deno.CommandStatus> {
    this.signal(signal);
    return this.#ended;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop();
  }
}

export function cpuMsOf(pid: number): number {
  const fields = Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ").at(-1)?.split(" ") ?? [];
  return (Number(fields[11]) + Number(fields[12])) * TICK_MS;
}

/** Resident memory in millions of bytes, now or at its highest. */
export function memoryMbOf(pid: number, when: "now" | "peak"): number {
  const field = when === "now" ? /^VmRSS:\s+(\d+)/m : /^VmHWM:\s+(\d+)/m;
  return Number(field.exec(Deno.readTextFileSync(`/proc/${pid}/status`))?.[1]) * 1024 / 1e6;
}

export function childrenOf(pid: number): number[] {
  return [...Deno.readDirSync(`/proc/${pid}/task`)]
    .flatMap(({ name }) => Deno.readTextFileSync(`/proc/${pid}/task/${name}/children`).match(/\d+/g) ?? []).map(Number);
}
