import { formatElapsed, formatUsd } from "../../../lib/base/format.ts";
import { parseDuration } from "../../../lib/base/quantities.ts";
import { parseGpu } from "../../../lib/cost/gpus.ts";
import { hourlyCost, type Rates } from "../../../lib/cost/prices.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { hubFromEnvironment } from "../../../lib/models/metadata/hub.ts";
import { findPrevious, type Previous } from "../../../lib/serve/deploy/previous.ts";
import { mayFetchBehind } from "../../../lib/serve/deploy/rollout.ts";
import { fitRequest, resourcesOf, type ServePlan } from "../../../lib/serve/plan/plan.ts";
import { FUNCTIONS, GATE_RESOURCES, shapeOf } from "../../../lib/serve/plan/shapes.ts";
import { monthlyCost, priceLine } from "../../shared/cost.ts";
import { weightLines } from "./weights.ts";
import type { Planning } from "./wizard.ts";

export const WAKE_NOTICE = "Any request to the URL, even one without a key, wakes the GPU";
/** Roughly what a start takes, with weights that are already there. */
const START_SECONDS = 300;

/** Where a plan is about to go. */
export interface Destination {
  modal: Modal;
  workspace: string;
  noWait: boolean;
}

/** The lines under a plan. A dry run or an export has no `destination`. */
export async function summarize(
  { ctx, fit, survey, rates }: Planning,
  plan: ServePlan,
  destination?: Destination,
): Promise<string[]> {
  const { bold, yellow } = ctx.io.errStyle;
  const previous = destination && await findPrevious(destination.modal, plan.name);
  return [
    bold(priceLine(resourcesOf(plan), rates)),
    ...billingLines(plan, rates),
    ...startLines(plan),
    await fit.check(fitRequest(plan), parseGpu(plan.gpu)),
    ...await weightLines(await survey.weightsOf(plan), rates, {
      modal: destination?.modal,
      mustWait: destination?.noWait && !mayFetchBehind(plan, previous),
    }),
    destination && accountLine(destination.workspace, destination.modal),
    ...capCautions(plan, rates, previous).map((line) => yellow(line)),
    ...cautions(plan, previous, destination?.noWait).map((line) => yellow(line)),
  ].filter((line) => line !== undefined);
}

function billingLines(plan: ServePlan, rates: Rates): string[] {
  const { total } = hourlyCost(resourcesOf(plan), rates);
  const most = plan.max_containers;
  return [
    plan.keep_warm
      ? `One container bills at all hours, used or not: ${monthlyCost(total)}.`
      : `A request wakes the GPU, which bills until it has been idle for ${plan.idle}.`,
    ...most > 1 ? [`Under load up to ${most} containers run, for ${formatUsd(total * most)} an hour.`] : [],
    gateLine(plan, rates),
    ...capLines(plan),
  ];
}

function startLines({ fast_start, snapshot, keep_warm }: ServePlan): string[] {
  const usual = "A start takes minutes. --fast-start shortens it, and makes replies slower.";
  const fast = "It skips compiling and GPU graphs. A start is shorter by up to 2 minutes, and replies are slower.";
  const restored = "Snapshots have never been run on a GPU. After each deploy, and each week, about five starts are " +
    "slower than usual while Modal makes them.";
  return [...fast_start ? [fast] : snapshot || keep_warm ? [] : [usual], ...snapshot ? [restored] : []];
}

function gateLine(plan: ServePlan, rates: Rates): string {
  if (shapeOf(plan) === "no-gate") return `${WAKE_NOTICE}. Deploy with --gate to prevent that.`;
  const { total } = hourlyCost(GATE_RESOURCES, rates);
  const cost = plan.direct ? `is always up, for ${monthlyCost(total)}` : `costs ${formatUsd(24 * total)} a day at most`;
  return `Only a valid key wakes the GPU. The gate that checks keys ${cost}.`;
}

function capLines({ daily_cap: daily, monthly_cap: monthly }: ServePlan): string[] {
  const caps = [daily && `${formatUsd(daily)} in a day`, monthly && `${formatUsd(monthly)} in a month`].filter(Boolean);
  return caps.length > 0
    ? [`Once it has cost ${caps.join(" or ")} (UTC), requests are refused and the GPU is released.`]
    : [];
}

function capCautions(plan: ServePlan, rates: Rates, previous: Previous | undefined): string[] {
  const { total } = hourlyCost(resourcesOf(plan), rates);
  const oneWaking = total * (START_SECONDS + parseDuration(plan.idle)) / 3600;
  return (["daily", "monthly"] as const).flatMap((period) => {
    const [cap, before] = [plan[`${period}_cap`], previous?.deployment?.caps[period]];
    if (cap === undefined) {
      return before ? [`This removes the ${period} cap. To keep it, add --${period}-cap ${before}.`] : [];
    }
    const buys = `it buys ${formatElapsed(cap / total * 3600)}, and one start with its idle time can cost ${
      formatUsd(oneWaking)
    }`;
    return cap < 2 * oneWaking ? [`The ${period} cap is very low: ${buys}.`] : [];
  });
}

function accountLine(workspace: string, { environment }: Modal): string {
  const place = `the workspace "${workspace}"${environment && `, environment "${environment}"`}`;
  return `It goes to ${place}${hubFromEnvironment().token ? ", with HF_TOKEN as a Modal secret" : ""}.`;
}

function cautions(plan: ServePlan, previous: Previous | undefined, noWait = false): string[] {
  const lines: string[] = [];
  if (previous) {
    const what = previous.revision ? ` (${previous.revision.model})` : "";
    lines.push(`This replaces "${previous.app.name}"${what}; requests wait while the new model loads.`);
    if (previous.deployment && FUNCTIONS[previous.deployment.shape].front !== FUNCTIONS[shapeOf(plan)].front) {
      lines.push("It gets another URL, and the present one stops working.");
    }
    if (noWait) lines.push("With --no-wait, the present version is not put back if the new one fails.");
    else if (previous.revision) lines.push("If that fails, the present version is put back.");
    else lines.push("If that fails, the app is stopped, as m-gpux has no record of the present version.");
  }
  if (noWait && plan.keep_warm) lines.push("With --no-wait, keep-warm begins only once a start has worked.");
  return lines;
}
