import { ApiError } from "../errors.ts";
import type { KeyUsage } from "../formats/usage.ts";
import { RollingCount } from "../metrics/series.ts";
import type { ApiKey } from "./key_ring.ts";
import { DAY_MS, type UsageLog } from "./usage_log.ts";

/** A prompt up to this size is served on a key's last tokens, so that an ordinary request is not refused early. */
const SHORT_PROMPT_TOKENS = 256;

/** What a request could cost, in tokens. */
export interface Demand {
  /** A guess. */
  prompt: number;
  promptAtMost: number;
  /** How many answers it asks for, and how long each may be. */
  answers: number;
  tokensEach: number;
}

export interface Reservation {
  /** Less than was demanded, if the key has no more left. */
  tokensEach: number;
  release(): void;
}

/** What is set aside for one key's requests, and who waits for it to come free. */
interface Holdings {
  /** Not a `Set`, for the reason that `Slots` gives. */
  held: { tokens: number; spender: Spender }[];
  waiters: Set<() => void>;
}

interface Spender {
  /** What the request has been charged so far. */
  readonly tokens: number;
}

/**
 * Holds each key to its requests a minute and tokens a day.
 *
 * Requests run side by side only if the most that they could all cost fits in what the key has left. One that runs
 * alone has its answers cut to fit. So a key passes its quota by no more than the prompt of one request.
 */
export class Quotas {
  readonly #usageLog: UsageLog;
  readonly #lastMinute = new Map<string, RollingCount>();
  readonly #holdings = new Map<string, Holdings>();

  constructor(usageLog: UsageLog) {
    this.#usageLog = usageLog;
  }

  isSpent(key: ApiKey, nowMs: number): boolean {
    return this.#usageLog.tokensToday(key, nowMs) >= key.tokensPerDay;
  }

  /**
   * The key's tokens for the rest of the day, reserved ones included.
   *
   * @throws {ApiError} 429 if it has none.
   */
  checkTokens(key: ApiKey, nowMs: number): number {
    const left = key.tokensPerDay - this.#usageLog.tokensToday(key, nowMs);
    if (left <= 0) throw outOfTokens(`This API key has used its ${key.tokensPerDay} tokens for today.`, nowMs);
    return left;
  }

  /** @throws {ApiError} 429, without counting the request, if the key has made as many as it may in a minute. */
  countRequest(key: ApiKey, nowMs: number): void {
    if (key.rpm === Infinity) return;
    let requests = this.#lastMinute.get(key.sha256);
    if (!requests) this.#lastMinute.set(key.sha256, requests = new RollingCount(60));
    if (requests.total(nowMs) >= key.rpm) {
      const afterSeconds = requests.secondsUntilBelow(key.rpm, nowMs);
      const message = `This API key is limited to ${key.rpm} requests a minute. Try again in ${afterSeconds} s.`;
      throw new ApiError(429, "rate_limit_error", message, { afterSeconds });
    }
    requests.add(1, nowMs);
  }

  /**
   * Sets tokens aside for a request. Gives `undefined` if it must wait for the key's other requests to end.
   *
   * @throws {ApiError} 429 if no wait would help.
   */
  reserve(key: ApiKey, demand: Demand, spender: Spender, nowMs: number): Reservation | undefined {
    const { prompt, promptAtMost, answers } = demand;
    const left = this.checkTokens(key, nowMs);
    if (prompt > Math.max(left, SHORT_PROMPT_TOKENS) || answers > left) {
      const needs = `This request needs about ${prompt + answers} tokens`;
      throw outOfTokens(`${needs}, and its API key has ${left} of its ${key.tokensPerDay} left for today.`, nowMs);
    }
    const { held, waiters } = this.#holdingsOf(key);
    let { tokensEach } = demand;
    if (held.length > 0) {
      let free = left;
      for (const other of held) free -= Math.max(0, other.tokens - other.spender.tokens);
      if (promptAtMost + answers * tokensEach > free) return undefined;
    } else if (answers > 0) tokensEach = Math.min(tokensEach, Math.max(1, Math.floor((left - prompt) / answers)));

    const holding = { tokens: promptAtMost + answers * tokensEach, spender };
    held.push(holding);
    const release = (): void => {
      held.splice(held.indexOf(holding), 1);
      for (const wake of waiters) wake();
    };
    return { tokensEach, release };
  }

  /** Calls `wake` whenever one of the key's reservations ends, earliest caller first. The result stops that. */
  onRelease(key: ApiKey, wake: () => void): () => void {
    const { waiters } = this.#holdingsOf(key);
    waiters.add(wake);
    return () => waiters.delete(wake);
  }

  /** Counts a request that goes to the engine, and gives the entry that its tokens are to be added to. */
  charge(key: ApiKey, nowMs: number): KeyUsage {
    return this.#usageLog.charge(key, nowMs);
  }

  #holdingsOf({ sha256 }: ApiKey): Holdings {
    let holdings = this.#holdings.get(sha256);
    if (!holdings) this.#holdings.set(sha256, holdings = { held: [], waiters: new Set() });
    return holdings;
  }
}

function outOfTokens(cause: string, nowMs: number): ApiError {
  const afterSeconds = Math.ceil((DAY_MS - nowMs % DAY_MS) / 1000);
  return new ApiError(429, "insufficient_quota", `${cause} The quota renews at 00:00 UTC.`, {
    afterSeconds,
    never: true,
  });
}
