import { DAY_MS, monthOf } from "./calendar.ts";
import { parseMoney, toUsd } from "./money.ts";
import type { MonthSoFar } from "./reports.ts";

/** Where one account's month stands. A figure that is not known, or needs a budget that is not set, is null. */
export interface Outlook {
  profile: string;
  budgetUsd: number | null;
  /** Before credits. */
  spentUsd: number | null;
  creditsUsd: number | null;
  /** Negative once the budget is passed. */
  leftUsd: number | null;
  /** An estimate of the whole month, at its average pace so far. */
  estimateUsd: number | null;
  /** What was spent, under Modal's own headings, such as `deployed` and `volume`. */
  partsUsd: Record<string, number> | null;
}

export function outlookOf(profile: string, month: MonthSoFar | undefined, now: number, budgetUsd?: number): Outlook {
  const { start, end } = monthOf(now);
  // The month's first hour says little about the other 700, so the pace is never taken over less than a day.
  const elapsedMs = Math.max(now - start, DAY_MS);
  const budget = budgetUsd === undefined ? undefined : parseMoney(String(budgetUsd));
  return {
    profile,
    budgetUsd: budgetUsd ?? null,
    spentUsd: month ? toUsd(month.metered) : null,
    creditsUsd: month ? toUsd(month.credits) : null,
    leftUsd: month && budget !== undefined ? toUsd(budget - month.metered) : null,
    estimateUsd: month ? Math.round(toUsd(month.metered) * (end - start) / elapsedMs * 100) / 100 : null,
    partsUsd: month?.parts ? Object.fromEntries([...month.parts].map(([name, cost]) => [name, toUsd(cost)])) : null,
  };
}
