import { workspaceOf } from "../../../lib/accounts/login.ts";
import { hourlyCost, type Rates } from "../../../lib/cost/prices.ts";
import { readKeys } from "../../../lib/keys/key_file.ts";
import { appNameOf } from "../../../lib/launch/names.ts";
import { findPrevious } from "../../../lib/serve/deploy/rollout.ts";
import { resourcesOf, type ServePlan } from "../../../lib/serve/plan/plan.ts";
import { vllmCommand } from "../../../lib/serve/plan/vllm.ts";
import type { Context } from "../../context.ts";
import { checkBudget, currentRates } from "../../shared/cost.ts";
import { connect } from "../../shared/modal.ts";
import { printPlan, type Review, reviewPlan } from "../../shared/review.ts";
import { writeExport } from "./export.ts";
import { launch } from "./launch.ts";
import { makePlan, type PlanRequest } from "./planning.ts";
import { serveReview } from "./summary.ts";

/** What to do with the plan. */
export interface Action {
  dryRun: boolean;
  export?: string;
  noWait: boolean;
}

export function deploy(ctx: Context, request: PlanRequest, action: Action): Promise<void> {
  return action.dryRun || action.export !== undefined
    ? describe(ctx, request, action)
    : reviewAndLaunch(ctx, request, action);
}

/** A dry run or an export, which needs no Modal account. */
async function describe(ctx: Context, request: PlanRequest, action: Action): Promise<void> {
  const rates = await currentRates(ctx);
  const plan = await makePlan(ctx, request, rates);
  const review = serveReview(ctx, { rates, force: request.force });
  await review.check(plan);
  if (action.export !== undefined) await writeExport(ctx, plan, action.export, await review.summarize(plan));
  else await printDryRun(ctx, plan, review, rates);
}

async function printDryRun(ctx: Context, plan: ServePlan, review: Review<ServePlan>, rates: Rates): Promise<void> {
  if (!ctx.flags.json) return await printPlan(ctx, plan, review);
  const usdPerHour = hourlyCost(resourcesOf(plan), rates).total;
  ctx.io.json({ app: appNameOf(plan.name), url: null, plan, usdPerHour, command: vllmCommand(plan) });
}

async function reviewAndLaunch(ctx: Context, request: PlanRequest, { noWait }: Action): Promise<void> {
  const modal = await connect(ctx);
  // A bad token or a damaged key file is reported before any question is asked.
  const [rates, workspace] = await Promise.all([currentRates(ctx, modal), workspaceOf(modal), readKeys(ctx.home)]);
  const proposed = await makePlan(ctx, request, rates);
  const review = serveReview(ctx, { rates, force: request.force, launch: { modal, workspace, noWait } });
  await review.check(proposed);
  const plan = await reviewPlan(ctx, proposed, review);
  if (!plan) return;

  const usdPerHour = hourlyCost(resourcesOf(plan), rates).total;
  await checkBudget(ctx, modal, { usdPerHour, hours: plan.keep_warm ? Infinity : 1 });
  await launch(ctx, modal, plan, { previous: await findPrevious(modal, plan.name), noWait, usdPerHour });
}
