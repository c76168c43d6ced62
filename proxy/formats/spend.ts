/**
 * What a deployment's containers have cost. Each keeps one empty file in the folder `spend`, whose name says when it
 * ran and at what price, so one listing of that folder gives the whole sum and no file is ever shared.
 *
 * @module
 */

export const SPEND_FOLDER = "spend";

const DAY_MS = 86_400_000;
const HOUR_MS = 3_600_000;
/** The format's version, the two times in milliseconds, millionths of a dollar an hour, and the container. */
const SPAN_NAME = /^1_(\d{1,15})_(\d{1,15})_(\d{1,15})_(.+)$/;

/** The life of one container. While it runs, `toMs` is a little ahead, as others read it some seconds late. */
export interface Span {
  instance: string;
  fromMs: number;
  toMs: number;
  usdPerHour: number;
}

/** Dollars in a UTC day and in a UTC month. */
export interface Caps {
  daily?: number;
  monthly?: number;
}

/** How one period stands. */
export interface Allowance {
  period: keyof Caps;
  spentUsd: number;
  /** Null where there is no cap. */
  capUsd: number | null;
  leftUsd: number | null;
  renewsAt: string;
}

export function spanName({ instance, fromMs, toMs, usdPerHour }: Span): string {
  return [1, ...[fromMs, toMs, usdPerHour * 1e6].map(Math.round), instance].join("_");
}

/** Other names are passed over. A container may be listed twice while it renames its file, and then counts once. */
export function parseSpans(names: Iterable<string>): Span[] {
  const spans = new Map<string, Span>();
  for (const name of names) {
    const [, from, to, price, instance] = SPAN_NAME.exec(name) ?? [];
    if (!instance || Number(to) < (spans.get(instance + from)?.toMs ?? 0)) continue;
    spans.set(instance + from, { instance, fromMs: Number(from), toMs: Number(to), usdPerHour: Number(price) / 1e6 });
  }
  return [...spans.values()];
}

export function spentBetween(spans: readonly Span[], startMs: number, endMs: number): number {
  return spans.reduce(
    (usd, { fromMs, toMs, usdPerHour }) =>
      usd + Math.max(0, Math.min(toMs, endMs) - Math.max(fromMs, startMs)) / HOUR_MS * usdPerHour,
    0,
  );
}

/** Today's, then this month's. */
export function allowances(spans: readonly Span[], caps: Caps, nowMs: number): [Allowance, Allowance] {
  const now = new Date(nowMs);
  const [year, month, day] = [now.getUTCFullYear(), now.getUTCMonth(), nowMs - nowMs % DAY_MS];
  function allowance(period: keyof Caps, startMs: number, endMs: number): Allowance {
    const [spentUsd, capUsd = null] = [spentBetween(spans, startMs, nowMs), caps[period]];
    const leftUsd = capUsd === null ? null : Math.max(0, capUsd - spentUsd);
    return { period, spentUsd, capUsd, leftUsd, renewsAt: new Date(endMs).toISOString() };
  }
  return [
    allowance("daily", day, day + DAY_MS),
    allowance("monthly", Date.UTC(year, month), Date.UTC(year, month + 1)),
  ];
}

/** The one that is used up. If both are, it is the month's, which renews last. */
export function usedUp(all: readonly Allowance[]): Allowance | undefined {
  return all.findLast(({ leftUsd }) => leftUsd === 0);
}

/** Such as `its daily cap of $5.00, which renews at 2027-01-31 00:00 UTC`. */
export function describeCap({ period, capUsd, renewsAt }: Allowance): string {
  const usd = (capUsd ?? 0) < 0.01 ? String(capUsd) : capUsd?.toFixed(2);
  return `its ${period} cap of $${usd}, which renews at ${renewsAt.slice(0, 10)} 00:00 UTC`;
}
