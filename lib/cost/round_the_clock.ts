import { DAY_MS, HOUR_MS, startOf } from "./calendar.ts";
import { sumMoney, toUsd } from "./money.ts";
import type { Charge } from "./reports.ts";

/** Modal's report may be this far behind. */
const LAG_MS = 3 * HOUR_MS;

/** How far back `findRoundTheClock` needs hourly charges. */
export const LOOK_BACK_MS = 2 * DAY_MS + LAG_MS + HOUR_MS;

/** A restart may leave a gap. */
const LEAST_HOURS_A_DAY = 22;
const LEAST_USD_A_DAY = 1;
const LEAST_LIKENESS = 0.8;

/** An app that never rests, which is how a forgotten GPU looks. */
export interface RoundTheClock {
  appId: string;
  name: string;
  environment: string;
  usdPerDay: number;
}

/** The apps that were billed in nearly every hour of their last two days, about equally, and up to now. */
export function findRoundTheClock(hourly: readonly Charge[], now: number): RoundTheClock[] {
  const billed = hourly.filter(({ objectId, cost }) => objectId.startsWith("ap-") && cost > 0n);
  return [...Map.groupBy(billed, ({ objectId }) => objectId).values()].flatMap((charges) => {
    const last = charges.reduce((a, b) => b.time > a.time ? b : a);
    if (last.time + HOUR_MS < startOf(HOUR_MS, now) - LAG_MS) return [];

    const days = [0, 1].map((ago) => charges.filter(({ time }) => Math.floor((last.time - time) / DAY_MS) === ago));
    const costs = days.map((day) => toUsd(sumMoney(day.map(({ cost }) => cost))));
    const [least, most] = [Math.min(...costs), Math.max(...costs)];
    const isSteady = days.every((day) => day.length >= LEAST_HOURS_A_DAY) && least >= most * LEAST_LIKENESS;
    if (!isSteady || least < LEAST_USD_A_DAY) return [];
    const usdPerDay = Math.round((least + most) / 2 * 100) / 100;
    return [{ appId: last.objectId, name: last.name, environment: last.environment, usdPerDay }];
  });
}
