import { formatUsd } from "../../../lib/base/format.ts";
import { parseGpu } from "../../../lib/cost/gpus.ts";
import { hourlyCost, type Rates } from "../../../lib/cost/prices.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { hubFromEnvironment } from "../../../lib/models/metadata/mod.ts";
import { findPrevious, type Previous } from "../../../lib/serve/deploy/rollout.ts";
import { fitRequest, resourcesOf, type ServePlan } from "../../../lib/serve/plan/plan.ts";
import { monthlyCost, priceLine } from "../../shared/cost.ts";
import type { Planning } from "./wizard.ts";

export const WAKE_NOTICE = "Any request to the URL, even one without a key, wakes the GPU";

/** Where a plan is about to go. */
export interface Destination {
  modal: Modal;
  workspace: string;
  noWait: boolean;
}

/** The lines under a plan. A dry run or an export has no `destination`. */
export async function summarize(
  { ctx, fit, rates }: Planning,
  plan: ServePlan,
  destination?: Destination,
): Promise<string[]> {
  const { bold, yellow } = ctx.io.errStyle;
  const previous = destination && await findPrevious(destination.modal, plan.name);
  return [
    bold(priceLine(resourcesOf(plan), rates)),
    ...billingLines(plan, rates),
    await fit.check(fitRequest(plan), parseGpu(plan.gpu)),
    destination && accountLine(destination.workspace, destination.modal),
    ...cautions(plan, previous, destination?.noWait).map((line) => yellow(line)),
  ].filter((line) => line !== undefined);
}

function billingLines(plan: ServePlan, rates: Rates): string[] {
  const { total } = hourlyCost(resourcesOf(plan), rates);
  const most = plan.max_containers;
  return [
    plan.keep_warm
      ? `One container bills at all hours, used or not: ${monthlyCost(total)}.`
      : `It bills from a request until it has been idle for ${plan.idle}.`,
    ...most > 1 ? [`Under load up to ${most} containers run, for ${formatUsd(total * most)} an hour.`] : [],
    `${WAKE_NOTICE}.`,
  ];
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
    if (noWait) lines.push("With --no-wait, the present version is not put back if the new one fails.");
    else if (previous.revision) lines.push("If that fails, the present version is put back.");
    else lines.push("If that fails, the app is stopped: there is no record to put the present version back from.");
  }
  if (noWait && plan.keep_warm) lines.push("With --no-wait, a GPU starts billing before the model is known to load.");
  return lines;
}
