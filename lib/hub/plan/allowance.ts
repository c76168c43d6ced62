// What a plan may spend. Its summary, the budget's check and the session itself all take their figures from here.

import { parseDuration } from "../../base/quantities.ts";
import { hourlyCost, type Rates } from "../../cost/prices.ts";
import { WATCHER_RESOURCES } from "../session/settings.ts";
import { type HubPlan, resourcesOf } from "./plan.ts";
import { MAX_SESSION_SECONDS } from "./values.ts";

/** Modal's own time limit comes this much after ours, as a backstop that leaves time to save. */
export const BACKSTOP_SECONDS = 120;
export const ATTEMPT_SECONDS = MAX_SESSION_SECONDS - BACKSTOP_SECONDS;

export interface Allowance {
  usdPerHour: number;
  /** The watcher's part of that. 0 for a session that needs none. */
  watcherPerHour: number;
  /** The time limit of all attempts together. */
  limitSeconds: number;
  /** The longest that it can last: its time limit, or less if the money runs out first. */
  maxSeconds: number;
  /** What that costs. */
  maxUsd: number;
}

export function allowanceOf(plan: HubPlan, rates: Rates, notify: string | undefined): Allowance {
  const { restarts = 0 } = plan;
  const watcherPerHour = restarts || notify ? hourlyCost(WATCHER_RESOURCES, rates).total : 0;
  const usdPerHour = hourlyCost(resourcesOf(plan), rates).total + watcherPerHour;
  const limitSeconds = Math.min(parseDuration(plan.max_time), (restarts + 1) * ATTEMPT_SECONDS);
  const seconds = Math.min(limitSeconds, plan.max_cost > 0 ? plan.max_cost / usdPerHour * 3600 : Infinity);
  const maxUsd = usdPerHour * seconds / 3600;
  return { usdPerHour, watcherPerHour, limitSeconds, maxSeconds: Math.ceil(seconds), maxUsd };
}
