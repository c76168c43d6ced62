import { HOUR_MS } from "../../cost/calendar.ts";
import type { Tally } from "./run.ts";

/** Adds up what a deployment's GPU containers cost while a batch has them. Times are in milliseconds. */
export class CostMeter {
  #containers = 1;
  #usd = 0;

  constructor(private readonly usdPerContainerHour: number, private since: number) {}

  get usdPerHour(): number {
    return this.#containers * this.usdPerContainerHour;
  }

  usd(now: number): number {
    return this.#usd + (now - this.since) / HOUR_MS * this.usdPerHour;
  }

  setContainers(count: number, now: number): void {
    [this.#usd, this.since, this.#containers] = [this.usd(now), now, count];
  }
}

/** What one run achieved. A figure that is not known is null. */
export interface Figures {
  promptTokens: number;
  completionTokens: number;
  /** Spent on the rows, once the model was awake. */
  seconds: number;
  /** Prompt and completion tokens together, as below. */
  tokensPerSecond: number | null;
  /** With the wait for the model to start. */
  usd: number | null;
  usdPerMillionTokens: number | null;
}

export function figuresOf(
  tally: Pick<Tally, "promptTokens" | "completionTokens">,
  seconds: number,
  usd: number | null,
): Figures {
  const { promptTokens, completionTokens } = tally;
  const tokens = promptTokens + completionTokens;
  const rounded = (value: number): number => Number(value.toPrecision(6));
  return {
    promptTokens,
    completionTokens,
    seconds: rounded(seconds),
    tokensPerSecond: tokens > 0 ? rounded(tokens / seconds) : null,
    usd: usd === null ? null : rounded(usd),
    usdPerMillionTokens: usd !== null && tokens > 0 ? rounded(usd / tokens * 1e6) : null,
  };
}
