import { join } from "node:path";
import { shellQuote } from "../../../lib/base/quoting.ts";
import { hourlyCost } from "../../../lib/cost/prices.ts";
import { HUB_PLAN, type HubPlan, resourcesOf } from "../../../lib/hub/plan/plan.ts";
import { exportFiles, RUNNER_FILE } from "../../../lib/hub/session/export.ts";
import { listSessions } from "../../../lib/hub/session/sessions.ts";
import type { Context } from "../../context.ts";
import { checkBudget, currentRates } from "../../shared/cost.ts";
import { writeExportFiles } from "../../shared/export.ts";
import { connect } from "../../shared/modal.ts";
import { printPlan, reviewPlan } from "../../shared/review.ts";
import type { LaunchOptions } from "../flags.ts";
import { attend } from "./attend.ts";
import { completePlan, type Draft, draftPlan } from "./planning.ts";
import { scanHere } from "./project.ts";
import { start } from "./start.ts";
import { type Circumstances, hubReview, recipeFor } from "./summary.ts";
import { upload } from "./upload.ts";

export async function planAndLaunch(ctx: Context, options: LaunchOptions, fields: Draft): Promise<number | void> {
  const draft = await draftPlan(ctx, options, fields);
  return options.dryRun || options.export !== undefined
    ? await describe(ctx, draft, options)
    : await reviewAndLaunch(ctx, draft, options);
}

/** A dry run or an export, which needs no Modal account. */
async function describe(ctx: Context, draft: Draft, options: LaunchOptions): Promise<void> {
  const [scan, rates] = [await scanHere(ctx, options), await currentRates(ctx)];
  const plan = await completePlan(ctx, draft, scan, rates);
  const review = hubReview(ctx, { scan, rates });
  await review.check(plan);
  if (options.export !== undefined) return await writeExport(ctx, plan, { scan, rates }, options.export);
  if (!ctx.flags.json) return await printPlan(ctx, plan, review);
  const { files, bytes, skipped } = scan;
  const usdPerHour = hourlyCost(resourcesOf(plan), rates).total;
  ctx.io.json({ plan, files: files.map(({ path }) => path), bytes, skipped, usdPerHour });
}

async function writeExport(ctx: Context, plan: HubPlan, circumstances: Circumstances, target: string): Promise<void> {
  const uploads = circumstances.scan.files.map(({ path }) => path);
  const files = await exportFiles(await recipeFor(plan, circumstances, "export"), uploads);
  const exported = await writeExportFiles(ctx, target, { ...files, "plan.toml": HUB_PLAN.render(plan) });
  ctx.io.result({ plan, files: uploads, exported }, () => exported.join("\n"));
  ctx.io.note(["", ...await hubReview(ctx, circumstances).summarize(plan)].join("\n"));
  ctx.io.success(`Start it from this folder with \`modal run ${shellQuote(join(target, RUNNER_FILE))}\`.`);
}

async function reviewAndLaunch(ctx: Context, draft: Draft, options: LaunchOptions): Promise<number | void> {
  const modal = await connect(ctx);
  // A bad token is reported before any question is asked.
  const [rates, running] = await Promise.all([currentRates(ctx, modal), listSessions(modal)]);
  const scan = await scanHere(ctx, options);
  const proposed = await completePlan(ctx, draft, scan, rates);
  const review = hubReview(ctx, { scan, rates, launch: { modal, running, detach: options.detach } });
  await review.check(proposed);
  const plan = await reviewPlan(ctx, proposed, review);
  if (!plan) return;

  const recipe = await recipeFor(plan, { scan, rates });
  const { usdPerHour, maxSeconds, volume: volumeName } = recipe.settings;
  await checkBudget(ctx, modal, { usdPerHour, hours: maxSeconds / 3600 });
  const place = await upload(ctx, modal, { folder: scan.folder, volumeName }, {
    overwrite: options.overwrite,
    shared: running.some(({ volume }) => volume === volumeName),
    script: plan.mode === "run" ? plan.script : undefined,
  });
  using _ = ctx.warnIfKilled(`"${recipe.name}" may still be billing. Run \`m-gpux stop ${recipe.name}\`.`);
  return await attend(ctx, modal, { ...await start(ctx, modal, recipe), place }, options);
}
