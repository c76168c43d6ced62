import { ApiError } from "../errors.ts";
import type { Traffic } from "../metrics/traffic.ts";
import type { Exchange } from "../relay/exchange.ts";
import type { Slots } from "../relay/slots.ts";
import type { EngineContext } from "./run.ts";

/** How often it looks within `timings.hangMs`. */
export const HANG_CHECKS = 10;
/** These move with each step of vLLM's, also for an answer that is not streamed and while a long prompt is read. */
const SIGNS_OF_WORK = /^vllm:(?:prompt_tokens_total|generation_tokens_total|kv_cache_usage_perc)\b.*/gm;

/**
 * Notices an engine that has work and does none. vLLM's `/health` still answers 200 then.
 *
 * It counts the checks at which requests waited, since the last sign of progress. They need not be the same requests,
 * so clients that give up and try again do not hide a hang. Nor does a laptop's sleep look like one.
 */
export class Watchdog {
  #fruitlessChecks = 0;
  #progress = 0;
  /** Empty for an engine that has no such figures. */
  #signs: string | undefined;

  constructor(private readonly context: EngineContext & { slots: Slots; traffic: Traffic }) {}

  async check(): Promise<void> {
    const { status, slots, traffic, timings, signal } = this.context;
    if (status.state.status !== "ready" || traffic.progress !== this.#progress) this.#fruitlessChecks = 0;
    else if (this.#waiting().length > 0) {
      const mayBeWorking = await this.#mayBeWorking() || traffic.progress !== this.#progress;
      this.#fruitlessChecks = mayBeWorking ? 0 : this.#fruitlessChecks + 1;
    }
    this.#progress = traffic.progress;
    if (this.#fruitlessChecks < HANG_CHECKS || signal.aborted) return;

    this.#fruitlessChecks = 0;
    const cause = `The engine made no progress for ${timings.hangMs / 1000} s`;
    const error = new ApiError(504, "engine_timeout", `${cause}. Try again; /health shows when it is back.`);
    for (const exchange of slots.exchanges) if (exchange.isAtEngine) exchange.interrupt(error);
    status.reportHang(cause);
  }

  async #mayBeWorking(): Promise<boolean> {
    const { engine, timings, signal } = this.context;
    const before = this.#signs;
    const reply = await engine.probe("/metrics", signal, timings.hangMs / HANG_CHECKS);
    if (reply) this.#signs = reply.text.match(SIGNS_OF_WORK)?.join() ?? "";
    // Without such figures, only a stream shows whether the engine works.
    return this.#signs !== before || (this.#signs === "" && this.#waiting().some(({ streaming }) => !streaming));
  }

  /** A stream whose client has stopped reading waits for that client, and not for the engine. */
  #waiting(): Exchange[] {
    return this.context.slots.exchanges.filter(({ isAtEngine, unreadSince, route }) =>
      isAtEngine && unreadSince === Infinity && route.tokens !== "none"
    );
  }
}
