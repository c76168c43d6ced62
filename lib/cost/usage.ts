import { CliError } from "../base/errors.ts";
import { APP_PREFIX, listApps } from "../modal/apps.ts";
import type { Modal } from "../modal/client.ts";
import { checkEnvironment } from "../modal/environments.ts";
import { DAY_MS, HOUR_MS, type Period, startOf } from "./calendar.ts";
import { type Charge, fetchCharges, fetchMonth, type MonthSoFar, type Patience } from "./reports.ts";
import { findRoundTheClock, LOOK_BACK_MS, type RoundTheClock } from "./round_the_clock.ts";

export interface UsageQuery {
  /** From the start of a day until now. */
  period: Period;
  /** Left out, all of them. */
  environment?: string;
}

export interface Spending {
  charges: Charge[];
  roundTheClock: RoundTheClock[];
}

/** A plan without reports may still give the month's total, so each part is known or refused by itself. */
export interface AccountUsage {
  spending: Spending | CliError;
  month: MonthSoFar | CliError;
}

export async function readUsage(modal: Modal, query: UsageQuery, patience?: Patience): Promise<AccountUsage> {
  const [spending, month] = await Promise.all([
    readSpending(modal, query, patience).catch(keepRefusal),
    fetchMonth(modal, query.period.end, patience).catch(keepRefusal),
  ]);
  return { spending, month };
}

async function readSpending(modal: Modal, { period, environment }: UsageQuery, patience?: Patience): Promise<Spending> {
  // A mistyped environment has no charges, and would pass for one that cost nothing.
  if (environment) await checkEnvironment(modal, environment);
  const now = period.end;
  const today = startOf(DAY_MS, now);
  const wanted = (charges: Charge[]): Charge[] =>
    charges.filter((charge) => !environment || charge.environment === environment);

  // A daily report leaves out today, which has not finished.
  const daily = wanted(await fetchCharges(modal, { start: period.start, end: today }, "d", patience));
  const recent = { start: startOf(HOUR_MS, now) - LOOK_BACK_MS, end: now };
  const hourly = wanted(await fetchCharges(modal, recent, "h", patience));
  return {
    charges: [...daily, ...hourly.filter(({ time }) => time >= today)],
    roundTheClock: await withoutStopped(modal, findRoundTheClock(hourly, now)),
  };
}

/** Drops those of our apps that are known to have been stopped since the last report. */
async function withoutStopped(modal: Modal, apps: RoundTheClock[]): Promise<RoundTheClock[]> {
  const stopped = await Promise.all(apps.map(async ({ appId, name, environment }) => {
    if (!name.startsWith(APP_PREFIX)) return false;
    const live = await listApps(modal.with({ environment })).catch(keepRefusal);
    return Array.isArray(live) && !live.some(({ id }) => id === appId);
  }));
  return apps.filter((_, index) => !stopped[index]);
}

function keepRefusal(error: unknown): CliError {
  if (error instanceof CliError && !error.isInterruption) return error;
  throw error;
}
