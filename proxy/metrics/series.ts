/** A sum over the last few whole seconds, the current one included. */
export class RollingCount {
  readonly #seconds: number;
  /** Oldest first. */
  #buckets: { second: number; count: number }[] = [];
  #total = 0;
  #second = 0;

  constructor(seconds: number) {
    this.#seconds = seconds;
  }

  add(count: number, nowMs: number): void {
    const second = this.#advance(nowMs);
    const last = this.#buckets.at(-1);
    if (last?.second === second) last.count += count;
    else this.#buckets.push({ second, count });
    this.#total += count;
  }

  total(nowMs: number): number {
    this.#advance(nowMs);
    return this.#total;
  }

  /** How long until enough has aged out for the total to be under `limit`. */
  secondsUntilBelow(limit: number, nowMs: number): number {
    const now = this.#advance(nowMs);
    let remaining = this.#total;
    const bucket = this.#buckets.find(({ count }) => (remaining -= count) < limit);
    return (bucket?.second ?? now) + this.#seconds - now;
  }

  #advance(nowMs: number): number {
    const now = Math.floor(nowMs / 1000);
    if (now === this.#second) return now;
    this.#second = now;
    // Buckets from the future mean that the clock was set back. They would otherwise count until it caught up.
    this.#buckets = this.#buckets.filter(({ second }) => second <= now && second > now - this.#seconds);
    this.#total = this.#buckets.reduce((sum, { count }) => sum + count, 0);
    return now;
  }
}

/** The upper bounds of the histogram's buckets. */
export const BUCKET_SECONDS = [0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300, 600, Infinity];

const RECENT = 2048;

/** Durations in fixed memory: the latest exactly, for percentiles, and all of them as a histogram, for Prometheus. */
export class Durations {
  readonly #recentMs = new Float64Array(RECENT);
  /** How many fell into each of `BUCKET_SECONDS`. */
  readonly buckets: number[] = BUCKET_SECONDS.map(() => 0);
  count = 0;
  sumMs = 0;

  record(ms: number): void {
    this.#recentMs[this.count++ % RECENT] = ms;
    this.sumMs += ms;
    const index = BUCKET_SECONDS.findIndex((bound) => ms <= bound * 1000);
    this.buckets[index] = (this.buckets[index] ?? 0) + 1;
  }

  /** Figures of the latest durations in milliseconds, all null before the first. */
  summary(): Record<"avg" | "min" | "max" | "p50" | "p95" | "p99", number | null> {
    const sorted = this.#recentMs.slice(0, Math.min(this.count, RECENT)).sort();
    const rank = (share: number): number | null => rounded(sorted[Math.max(0, Math.ceil(sorted.length * share) - 1)]);
    const avg = rounded(sorted.reduce((sum, ms) => sum + ms, 0) / sorted.length);
    return { avg, min: rank(0), max: rank(1), p50: rank(0.5), p95: rank(0.95), p99: rank(0.99) };
  }
}

/** To two decimals, or null for what is not a finite number. */
export function rounded(value: number | undefined): number | null {
  return value !== undefined && Number.isFinite(value) ? Math.round(value * 100) / 100 : null;
}
