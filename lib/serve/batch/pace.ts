import type { EngineStats } from "../../../proxy/formats/stats.ts";

/** Requests to keep waiting at the engine even when it runs few, so that it never has to wait for one. */
const SPARE = 8;
/** A longer `Retry-After` is for a limit on requests a minute, which holds for all rows and not just for one. */
const SHORT_WAIT_MS = 1000;

/**
 * Decides how many requests are under way. It starts at the most, as a GPU that is not full is paid for all the same.
 * It comes down when the server refuses or its queue is long, and goes up again when neither is so.
 */
export class Pace {
  limit: number;
  active = 0;
  /** On the clock of `performance.now()`. */
  resumeAt = 0;
  #wasRefused = false;

  constructor(readonly most: number) {
    this.limit = most;
  }

  hasRoom(now: number): boolean {
    return this.active < this.limit && now >= this.resumeAt;
  }

  /** Takes note of a 429. The refused request no longer counts as active. */
  refused(waitMs: number, now: number): void {
    this.#wasRefused = true;
    this.limit = Math.max(1, Math.min(this.limit, this.active));
    if (this.active === 0 || waitMs > SHORT_WAIT_MS) this.resumeAt = Math.max(this.resumeAt, now + waitMs);
  }

  /** Call it every second or two, with the engine's figures if they are known. */
  adjust(now: number, engine?: EngineStats): void {
    const [running, waiting] = [engine?.engine_running_requests ?? 0, engine?.engine_waiting_requests ?? 0];
    const enough = 2 * running + SPARE;
    if (running + waiting > enough) this.limit = Math.min(this.limit, Math.max(enough, Math.ceil(this.limit * 0.75)));
    else if (waiting === 0 && !this.#wasRefused && now >= this.resumeAt) {
      this.limit = Math.min(this.most, this.limit * 2);
    }
    this.#wasRefused = false;
  }
}
