// Modal bills by UTC hours, days and months, so every time here is in epoch milliseconds and no zone comes in.

export const HOUR_MS = 3_600_000;
export const DAY_MS = 24 * HOUR_MS;

/** From `start` up to, but not including, `end`. */
export interface Period {
  start: number;
  end: number;
}

export function startOf(unitMs: number, time: number): number {
  return Math.floor(time / unitMs) * unitMs;
}

export function monthOf(time: number): Period {
  const date = new Date(time);
  const [year, month] = [date.getUTCFullYear(), date.getUTCMonth()];
  return { start: Date.UTC(year, month), end: Date.UTC(year, month + 1) };
}

/** The last `days` days, of which today is one, up to `now`. */
export function lastDays(days: number, now: number): Period {
  return { start: startOf(DAY_MS, now) - (days - 1) * DAY_MS, end: now };
}

/** Consecutive parts of at most `lengthMs` that make up the period. */
export function split({ start, end }: Period, lengthMs: number): Period[] {
  const parts: Period[] = [];
  for (let from = start; from < end; from += lengthMs) parts.push({ start: from, end: Math.min(from + lengthMs, end) });
  return parts;
}

/** As `2026-01-31`. */
export function formatDay(time: number): string {
  return new Date(time).toISOString().slice(0, 10);
}
