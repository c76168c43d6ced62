import { formatUsd } from "../../../lib/base/format.ts";
import { parseGpu } from "../../../lib/cost/gpus.ts";
import { hourlyCost, type Rates } from "../../../lib/cost/prices.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { hubFromEnvironment } from "../../../lib/models/metadata/mod.ts";
import { renderRunner } from "../../../lib/serve/deploy/export.ts";
import { findPrevious, type Previous } from "../../../lib/serve/deploy/rollout.ts";
import { resourcesOf, SERVE_PLAN, type ServePlan } from "../../../lib/serve/plan/plan.ts";
import type { Context } from "../../context.ts";
import { priceLine } from "../../shared/cost.ts";
import { checkFit, type FitRequest } from "../../shared/fit.ts";
import type { Review } from "../../shared/review.ts";

const HOURS_IN_MONTH = 730;

export const WAKE_NOTICE = "Any request to the URL, even one without a key, wakes the GPU";

interface Circumstances {
  rates: Rates;
  force: boolean;
  /** Absent for a dry run or an export. */
  launch?: { modal: Modal; workspace: string; noWait: boolean };
}

/** How a serve plan is checked, and what is said under it. */
export function serveReview(ctx: Context, { rates, force, launch }: Circumstances): Required<Review<ServePlan>> {
  const fitLine = (plan: ServePlan): Promise<string | undefined> =>
    checkFit(ctx, { ...fitRequest(plan, force), gpu: parseGpu(plan.gpu) }, rates);
  return {
    format: SERVE_PLAN,
    command: "m-gpux serve deploy",
    script: renderRunner,
    async check(plan) {
      await Promise.all([fitLine(plan), launch && findPrevious(launch.modal, plan.name)]);
    },
    async summarize(plan) {
      const { bold, yellow } = ctx.io.errStyle;
      const previous = launch && await findPrevious(launch.modal, plan.name);
      return [
        bold(priceLine(resourcesOf(plan), rates)),
        ...billingLines(plan, rates),
        await fitLine(plan),
        launch && accountLine(launch.workspace, launch.modal),
        ...cautions(plan, previous, launch?.noWait).map((line) => yellow(line)),
      ].filter((line) => line !== undefined);
    },
  };
}

export function fitRequest(plan: Partial<ServePlan> & { model: string }, force: boolean): FitRequest {
  const { model, context, vllm_args: vllmArgs } = plan;
  return { model, context: context === "auto" ? undefined : context, vllmArgs, force };
}

export function monthlyCost(usdPerHour: number): string {
  return `about ${formatUsd(Math.round(usdPerHour * HOURS_IN_MONTH)).replace(/\.00$/, "")} a month`;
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
