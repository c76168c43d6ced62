import { type StartRecord, type StartStep, STEP_OF_PHASE } from "../formats/start.ts";
import type { EngineState } from "../formats/stats.ts";

/** Times a container's first start, up to the moment that its model is ready or has failed. */
export class StartTimer {
  readonly #phases: StartRecord["phases"] = {};
  #step: StartStep = "container";
  #since: number;
  #endedMs: number | undefined;

  constructor(private readonly startedMs: number, private readonly usdPerHour: number) {
    this.#since = startedMs;
  }

  /** Undefined until the start has ended. */
  get record(): StartRecord | undefined {
    if (this.#endedMs === undefined) return undefined;
    const billed = (this.#endedMs - this.startedMs) / 1000;
    return {
      phases: this.#phases,
      seconds: tidy(billed + (this.#phases.queue ?? 0)),
      usd: billed / 3600 * this.usdPerHour,
    };
  }

  /** Takes the time at which a gate first asked for this container. */
  noteAsked(askedMs: number): void {
    if (askedMs < this.startedMs) this.#phases.queue ??= tidy((this.startedMs - askedMs) / 1000);
  }

  note(state: EngineState, nowMs: number): void {
    if (this.#endedMs !== undefined) return;
    this.#phases[this.#step] = tidy((this.#phases[this.#step] ?? 0) + (nowMs - this.#since) / 1000);
    this.#since = nowMs;
    if (state.status === "loading") this.#step = STEP_OF_PHASE[state.phase] ?? this.#step;
    else this.#endedMs = nowMs;
  }
}

function tidy(seconds: number): number {
  return Math.round(seconds * 100) / 100;
}
