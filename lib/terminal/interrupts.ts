import { EXIT, interrupted } from "../base/errors.ts";
import type { Io } from "./io.ts";

const SIGNALS: readonly Deno.Signal[] = Deno.build.os === "windows"
  ? ["SIGINT", "SIGBREAK"]
  : ["SIGHUP", "SIGINT", "SIGTERM"];

/** Launchers such as `npx` and `deno task` pass on a Ctrl-C that we also get directly. That is still one. */
const ECHO_MS = 1000;

/** Turns the first signal into an abort, so that a command can clean up, and a second Ctrl-C into an exit. */
export class Interrupts {
  private readonly controller = new AbortController();
  private readonly warnings = new Set<{ text: string }>();
  private readonly underNohup = ignoresHangUp();
  private listening = false;
  private ignoresCtrlC = false;
  private firstAt: number | undefined;

  constructor(private readonly io: Io) {
    // Without a listener, Deno would die of a hang-up even so.
    if (this.underNohup) Deno.addSignalListener("SIGHUP", () => {});
  }

  listen(): AbortSignal {
    if (!this.listening) {
      const signals = SIGNALS.filter((signal) => signal !== "SIGHUP" || !this.underNohup);
      for (const signal of signals) Deno.addSignalListener(signal, () => this.receive(signal));
      this.listening = true;
    }
    return this.controller.signal;
  }

  abort(): void {
    this.controller.abort(interrupted());
  }

  warnIfKilled(text: string): Disposable {
    const warning = { text };
    this.warnings.add(warning);
    return { [Symbol.dispose]: () => void this.warnings.delete(warning) };
  }

  /** Leaves Ctrl-C to a program that has the terminal, for as long as the result is held. Other signals still abort. */
  leaveCtrlC(): Disposable {
    this.listen();
    this.ignoresCtrlC = true;
    return { [Symbol.dispose]: () => void (this.ignoresCtrlC = false) };
  }

  private receive(signal: Deno.Signal): void {
    if (signal === "SIGINT" && this.ignoresCtrlC) return;
    this.firstAt ??= performance.now();
    this.abort();
    if (signal !== "SIGINT" || performance.now() - this.firstAt < ECHO_MS) return;
    this.io.setStatus("");
    for (const { text } of this.warnings) this.io.warn(text);
    Deno.exit(EXIT.interrupted);
  }
}

/** Whether we run under nohup. It must be asked first of all: Deno takes the signal over when it starts a program. */
function ignoresHangUp(): boolean {
  if (Deno.build.os === "windows" || Deno.stdout.isTerminal()) return false;
  try {
    // SIGHUP is the lowest bit of the mask. Where there is no /proc, a child shows what it has inherited.
    if (Deno.build.os === "linux") return /^SigIgn:.*[13579bdf]$/m.test(Deno.readTextFileSync("/proc/self/status"));
    return new Deno.Command("/bin/sh", { args: ["-c", "kill -HUP $$"], cwd: "/" }).outputSync().success;
  } catch {
    return false;
  }
}
