import { CliError } from "../../../lib/base/errors.ts";
import { formatBytes, formatElapsed, formatUsd, plural } from "../../../lib/base/format.ts";
import { hourlyCost, type Rates } from "../../../lib/cost/prices.ts";
import { readDependencies } from "../../../lib/hub/environment/dependencies.ts";
import { packageName } from "../../../lib/hub/environment/requirements.ts";
import type { Scan } from "../../../lib/hub/files/scan.ts";
import { HUB_PLAN, type HubPlan, longestSeconds, resourcesOf } from "../../../lib/hub/plan/plan.ts";
import { renderRunner } from "../../../lib/hub/session/export.ts";
import { makeRecipe, type Recipe, volumeOf } from "../../../lib/hub/session/recipe.ts";
import type { Session } from "../../../lib/hub/session/sessions.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { findSecret } from "../../../lib/modal/secrets.ts";
import type { Context } from "../../context.ts";
import { priceLine } from "../../shared/cost.ts";
import type { Review } from "../../shared/review.ts";
import { listSome } from "../session/describe.ts";
import { requireTerminal } from "../session/terminal.ts";
import { checkRunnable } from "./project.ts";

export interface Circumstances {
  scan: Scan;
  rates: Rates;
  /** Absent for a dry run or an export. */
  launch?: { modal: Modal; running: Session[]; detach: boolean };
}

/** How a session's plan is checked, and what is said under it. */
export function hubReview(ctx: Context, circumstances: Circumstances): Required<Review<HubPlan>> {
  const { scan, rates, launch } = circumstances;
  return {
    format: HUB_PLAN,
    command: "m-gpux hub",
    script: async (plan) => renderRunner(await recipeFor(plan, circumstances, "export")),
    async check(plan) {
      if (plan.mode === "run") await checkRunnable(scan, plan.script ?? "");
      if (plan.mode === "shell" && launch && !launch.detach) requireTerminal(ctx);
      await readDependencies(scan.folder, plan.requirements);
      if (launch) await Promise.all(plan.secrets.map((name) => checkSecret(launch.modal, name)));
    },
    async summarize(plan) {
      const { bold, yellow } = ctx.io.errStyle;
      const { source, requirements, warnings } = await readDependencies(scan.folder, plan.requirements);
      const place = launch &&
        `"${launch.modal.profile}"${launch.modal.environment && ` (${launch.modal.environment})`}`;
      return [
        bold(priceLine(resourcesOf(plan), rates)),
        limitsLine(plan, rates),
        `Files: ${plural(scan.files.length, "file")}, ${formatBytes(scan.bytes)}, from ${scan.folder} to /workspace.`,
        ...source ? [`Packages: ${requirements.filter(packageName).length} from ${source}.`] : [],
        ...place ? [`It goes to ${place}.`] : [],
        ...[...warnings, ...cautions(plan, circumstances)].map((line) => yellow(line)),
      ];
    },
  };
}

export async function recipeFor(plan: HubPlan, { scan, rates }: Circumstances, suffix?: string): Promise<Recipe> {
  const { folder } = scan;
  return await makeRecipe(plan, {
    folder,
    rates,
    suffix,
    dependencies: await readDependencies(folder, plan.requirements),
  });
}

async function checkSecret(modal: Modal, name: string): Promise<void> {
  if (await findSecret(modal, name)) return;
  throw new CliError(`Cannot attach the secret "${name}": "${modal.profile}" has none of that name`, {
    nextStep: "Make it at https://modal.com/secrets, or check --profile and --env.",
  });
}

function limitsLine(plan: HubPlan, rates: Rates): string {
  const { total } = hourlyCost(resourcesOf(plan), rates);
  const seconds = longestSeconds(plan, total);
  const latest = `after ${formatElapsed(seconds)} (${formatUsd(total * seconds / 3600)})`;
  if (plan.mode === "run") return `It stops with the script, or at the latest ${latest}.`;
  return plan.idle === "off"
    ? `Even if nobody uses it, it stops only ${latest}.`
    : `It stops itself after ${plan.idle} idle, or at the latest ${latest}.`;
}

function cautions(plan: HubPlan, { scan, launch }: Circumstances): string[] {
  const skipped = scan.skipped.map(({ path, reason }) => `${path} (${reason})`);
  const others = (launch?.running ?? []).map(({ name, usdPerHour, volume }) =>
    `"${name}" is already running, at ${formatUsd(usdPerHour)} an hour.` +
    (volume === volumeOf(plan, scan.folder) ? " It shares these files: the last to write one wins." : "")
  );
  return [...skipped.length > 0 ? [`Left out:${listSome(skipped)}`] : [], ...others];
}
