import { CliError } from "../../../lib/base/errors.ts";
import type { Io } from "../../../lib/terminal/io.ts";
import { Progress } from "../../../lib/terminal/progress.ts";
import type { EngineFailure } from "../../../proxy/formats/engine_log.ts";
import type { EngineState } from "../../../proxy/formats/stats.ts";
import type { ProxyHooks } from "../../../proxy/server.ts";
import type { Backend } from "./engine.ts";
import { UPSTREAM_KEY_VARIABLE } from "./options.ts";

/** Shows what the proxy reports: a spinner while the engine loads, warnings, and the reason for a failure. */
export class Monitor implements ProxyHooks, Disposable {
  private progress: Progress | undefined;
  private wasReady = false;

  constructor(private readonly io: Io, private readonly backend: Backend) {}

  onEngineLog(line: string): void {
    this.progress?.update(line);
    this.io.debug(line);
  }

  onNotice(message: string): void {
    this.io.warn(message);
  }

  onState(state: EngineState): void {
    if (state.status === "loading") {
      const { model, title } = this.backend;
      const label = state.phase === "connecting"
        ? `Waiting for ${title} to answer /v1/models`
        : `Loading ${model} on ${title}: ${state.phase}`;
      if (this.progress) this.progress.step(label);
      else this.progress = new Progress(this.io, label);
      return;
    }
    this[Symbol.dispose]();
    if (state.status === "ready" && this.wasReady) this.io.success("The engine answers again");
    this.wasReady ||= state.status === "ready";
  }

  /** The error to end with. The line of the log that shows it is printed first. */
  explain({ kind, cause, fix, detail }: EngineFailure): CliError {
    const { io } = this;
    if (detail) io.err(io.errStyle.dim(`  ${detail}`));

    if (kind === "upstream_refused") {
      return new CliError(cause, { nextStep: `Set ${UPSTREAM_KEY_VARIABLE} to that server's own key.` });
    }
    const logIsHidden = /\blog\b/.test(fix) && !io.options.verbose;
    return new CliError(cause, { nextStep: logIsHidden ? `${fix} --verbose shows that log.` : fix });
  }

  [Symbol.dispose](): void {
    this.progress?.[Symbol.dispose]();
    this.progress = undefined;
  }
}
