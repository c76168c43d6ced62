import type { TrafficStats } from "../formats/stats.ts";
import { Durations, RollingCount, rounded } from "./series.ts";

/** The status of a request whose client hung up before it had its answer, as nginx logs it. */
export const CANCELLED = 499;

const RATE_SECONDS = 10;

/** Counts the requests to the inference routes. */
export class Traffic {
  readonly latency = new Durations();
  readonly firstToken = new Durations();
  /** Grows whenever the engine gives output. */
  progress = 0;
  readonly #startedAtMs = Date.now();
  readonly #recentRequests = new RollingCount(RATE_SECONDS);
  readonly #recentTokens = new RollingCount(RATE_SECONDS);
  readonly #totals = {
    total_requests: 0,
    total_success: 0,
    total_errors_4xx: 0,
    total_errors_5xx: 0,
    total_cancelled: 0,
    total_retries: 0,
    rejected_429: 0,
    tokens_prompt_total: 0,
    tokens_completion_total: 0,
  };

  begin(): void {
    this.#totals.total_requests++;
    this.#recentRequests.add(1, Date.now());
  }

  end(status: number, durationMs: number): void {
    const totals = this.#totals;
    if (status === 429) totals.rejected_429++;
    if (status === CANCELLED) totals.total_cancelled++;
    else if (status >= 500) totals.total_errors_5xx++;
    else if (status >= 400) totals.total_errors_4xx++;
    else {
      totals.total_success++;
      this.latency.record(durationMs);
    }
  }

  retry(): void {
    this.#totals.total_retries++;
  }

  addTokens(prompt: number, completion: number): void {
    this.#totals.tokens_prompt_total += prompt;
    this.#totals.tokens_completion_total += completion;
    this.#recentTokens.add(completion, Date.now());
  }

  stats(): Omit<TrafficStats, "inflight_requests" | "peak_inflight" | "max_inflight_limit"> {
    const nowMs = Date.now();
    const uptimeMs = Math.max(0, nowMs - this.#startedAtMs);
    const windowMs = Math.max(1000, Math.min(uptimeMs, (RATE_SECONDS - 1) * 1000 + nowMs % 1000));
    const rate = (recent: RollingCount): number => Math.max(0, rounded(recent.total(nowMs) * 1000 / windowMs) ?? 0);
    const [latency, firstToken] = [this.latency.summary(), this.firstToken.summary()];
    return {
      uptime_seconds: Math.round(uptimeMs / 100) / 10,
      ...this.#totals,
      requests_per_second: rate(this.#recentRequests),
      tokens_per_second: rate(this.#recentTokens),
      latency_avg_ms: latency.avg,
      latency_min_ms: latency.min,
      latency_max_ms: latency.max,
      latency_p50_ms: latency.p50,
      latency_p95_ms: latency.p95,
      latency_p99_ms: latency.p99,
      ttft_p50_ms: firstToken.p50,
      ttft_p95_ms: firstToken.p95,
    };
  }
}
