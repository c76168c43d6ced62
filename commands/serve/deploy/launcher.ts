import { connect } from "../../../lib/accounts/connect.ts";
import { workspaceOf } from "../../../lib/accounts/login.ts";
import { parseGpu } from "../../../lib/cost/gpus.ts";
import { hourlyCost } from "../../../lib/cost/prices.ts";
import { readKeys, usableKey } from "../../../lib/keys/key_file.ts";
import { appNameOf } from "../../../lib/launch/names.ts";
import { FitCheck } from "../../../lib/models/fit/check.ts";
import { hubFromEnvironment } from "../../../lib/models/metadata/hub.ts";
import { opener } from "../../../lib/models/metadata/location.ts";
import { exportFiles, renderRunner } from "../../../lib/serve/deploy/export.ts";
import { findPrevious } from "../../../lib/serve/deploy/previous.ts";
import { fitRequest, resourcesOf, SERVE_PLAN, type ServePlan } from "../../../lib/serve/plan/plan.ts";
import { checkShape, GATE_RESOURCES, type Shape, shapeOf } from "../../../lib/serve/plan/shapes.ts";
import { checkStart } from "../../../lib/serve/plan/starting.ts";
import { vllmCommand } from "../../../lib/serve/plan/vllm.ts";
import { WeightSurvey } from "../../../lib/serve/weights/survey.ts";
import type { Context } from "../../context.ts";
import type { LaunchAction } from "../../launch/flags.ts";
import { launch, type Launcher, type Setting } from "../../launch/flow.ts";
import { deployAttempt } from "./attempt.ts";
import { makePlan } from "./planning.ts";
import { summarize } from "./summary.ts";

interface DeployOptions extends LaunchAction {
  force: boolean;
  noWait: boolean;
}

/** @param fields What the command line says of the plan. */
export function deploy(ctx: Context, fields: Partial<ServePlan>, options: DeployOptions): Promise<number | void> {
  return launch(ctx, options, (setting) => openLauncher(ctx, setting, fields, options));
}

async function openLauncher(
  ctx: Context,
  { modal, rates }: Setting,
  fields: Partial<ServePlan>,
  { plan: planFile, force, noWait }: DeployOptions,
): Promise<Launcher<ServePlan>> {
  // A bad token or a damaged key file is reported before any question is asked.
  const [workspace = ""] = modal ? await Promise.all([workspaceOf(modal), readKeys(ctx.home)]) : [];
  let account = modal;
  const open = opener(async () => account ??= await connect(ctx));
  const fit = new FitCheck({ rates, force, open, warn: (message) => ctx.io.warn(message) });
  const survey = new WeightSurvey(fit, open, (message) => ctx.io.warn(message));
  const planning = { ctx, fit, survey, rates };
  const priceOf = (plan: ServePlan): number => hourlyCost(resourcesOf(plan), rates).total;
  const shapeNow = async (name: string): Promise<Shape | undefined> =>
    modal && (await findPrevious(modal, name))?.deployment?.shape;
  return {
    format: SERVE_PLAN,
    command: "m-gpux serve deploy",
    script: (plan) => survey.weightsOf(plan).then(({ plan, downloads }) => renderRunner(plan, downloads)),
    propose: () => makePlan(planning, { fields, planFile, shapeNow }),
    async check(plan) {
      checkShape(plan);
      checkStart(plan);
      await survey.checkAdapters(plan);
      await Promise.all([fit.check(fitRequest(plan), parseGpu(plan.gpu)), modal && findPrevious(modal, plan.name)]);
    },
    summarize: (plan) => summarize(planning, plan, modal && { modal, workspace, noWait }),
    spending: (plan) => ({ usdPerHour: priceOf(plan), hours: plan.keep_warm ? mostInAMonth(plan) / priceOf(plan) : 1 }),
    describe: async (plan) => ({
      app: appNameOf(plan.name),
      url: null,
      command: vllmCommand((await survey.weightsOf(plan)).plan),
      gateUsdPerHour: shapeOf(plan) === "no-gate" ? null : hourlyCost(GATE_RESOURCES, rates).total,
    }),
    async export(plan) {
      const keys = await readKeys(ctx.home);
      const { downloads } = await survey.weightsOf(plan);
      return {
        files: await exportFiles(plan, keys, { rates, downloads, hfToken: hubFromEnvironment().token }),
        json: (files) => ({ app: appNameOf(plan.name), url: null, plan, files }),
        howToStart: (script) => `Deploy it with \`modal deploy ${script}\`.`,
        warning: usableKey(keys)
          ? undefined
          : "You have no API key yet. After deploying, run `m-gpux serve keys create`.",
      };
    },
    prepare: async (plan, modal) =>
      deployAttempt(ctx, modal, await survey.weightsOf(plan), { noWait, rates, usdPerHour: priceOf(plan) }),
  };
}

function mostInAMonth({ daily_cap: daily = Infinity, monthly_cap: monthly = Infinity }: ServePlan): number {
  return Math.min(31 * daily, monthly);
}
