import { ApiError } from "../errors.ts";
import type { KeyUsage } from "../formats/usage.ts";
import { RollingCount } from "../metrics/series.ts";
import type { ApiKey } from "./key_ring.ts";
import { DAY_MS, type UsageLog } from "./usage_log.ts";

/** Holds each key to its requests a minute and tokens a day. */
export class Quotas {
  readonly #usageLog: UsageLog;
  readonly #lastMinute = new Map<string, RollingCount>();

  constructor(usageLog: UsageLog) {
    this.#usageLog = usageLog;
  }

  /**
   * Counts one request against the key, and gives the entry that its tokens go to.
   *
   * @throws {ApiError} 429, without counting it, if the key is at one of its limits.
   */
  spend(key: ApiKey, nowMs: number): KeyUsage {
    if (this.#usageLog.tokensToday(key, nowMs) >= key.tokensPerDay) {
      const message = `This API key has used its ${key.tokensPerDay} tokens for today. The quota renews at 00:00 UTC.`;
      const afterSeconds = Math.ceil((DAY_MS - nowMs % DAY_MS) / 1000);
      throw new ApiError(429, "insufficient_quota", message, { afterSeconds, never: true });
    }
    if (key.rpm < Infinity) this.#spendRequest(key, nowMs);
    return this.#usageLog.charge(key, nowMs);
  }

  #spendRequest(key: ApiKey, nowMs: number): void {
    let requests = this.#lastMinute.get(key.sha256);
    if (!requests) this.#lastMinute.set(key.sha256, requests = new RollingCount(60));
    if (requests.total(nowMs) >= key.rpm) {
      const afterSeconds = requests.secondsUntilBelow(key.rpm, nowMs);
      const message = `This API key is limited to ${key.rpm} requests a minute. Try again in ${afterSeconds} s.`;
      throw new ApiError(429, "rate_limit_error", message, { afterSeconds });
    }
    requests.add(1, nowMs);
  }
}
