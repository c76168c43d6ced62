import { usageError } from "../../../lib/base/errors.ts";
import { formatGpu, GPUS } from "../../../lib/cost/gpus.ts";
import type { Rates } from "../../../lib/cost/prices.ts";
import { loadPlan } from "../../../lib/launch/plan_files.ts";
import { PLAIN_CHAT_TEMPLATE } from "../../../lib/models/chat_template.ts";
import { readVllmFlags } from "../../../lib/models/fit/vllm_flags.ts";
import { findPreset, PRESETS } from "../../../lib/models/presets.ts";
import { SERVE_PLAN, type ServePlan } from "../../../lib/serve/plan/plan.ts";
import type { Context } from "../../context.ts";
import { isBaseModel, proposeGpu } from "../../shared/fit.ts";
import { fitRequest } from "./summary.ts";
import { askContext, askGpu, askKeepWarm, askModel } from "./wizard.ts";

/** What the command line says of the plan. A field that it leaves open is `undefined`. */
export interface PlanRequest {
  fields: Partial<ServePlan>;
  planFile?: string;
  force: boolean;
}

/** Makes the plan from a file, from flags or from the wizard. Flags win over the other two. */
export async function makePlan(ctx: Context, request: PlanRequest, rates: Rates): Promise<ServePlan> {
  const { planFile, force, fields: { model } } = request;
  const given = Object.fromEntries(Object.entries(request.fields).filter(([, value]) => value !== undefined));
  const complete = (rest: Partial<ServePlan>): ServePlan => SERVE_PLAN.validate({ ...rest, ...given }, "the flags");
  if (planFile !== undefined) return complete(await loadPlan(ctx.home, planFile, SERVE_PLAN));

  // A wrong flag is reported before any question is asked.
  const draft = complete({ model: PRESETS[0]?.model, gpu: GPUS[0]?.type });
  if (model) return withChatTemplate(ctx, complete(await fillIn(ctx, request, model, rates)), force);
  if (!ctx.prompt.canAsk) {
    throw usageError(
      "There is no model to deploy, and no terminal to ask on",
      `Name one, as in \`m-gpux serve deploy ${draft.model}\`, or pass --plan FILE.`,
    );
  }
  const fit = { ...fitRequest(draft, force), model: await askModel(ctx, fitRequest(draft, force), rates) };
  const gpu = request.fields.gpu ?? formatGpu(await askGpu(ctx, fit, rates));
  const context = request.fields.context ?? await askContext(ctx, fit, gpu, rates);
  const plan = complete({ model: fit.model, gpu, context });
  const keepWarm = plan.keep_warm || await askKeepWarm(ctx, plan, rates);
  return withChatTemplate(ctx, { ...plan, keep_warm: keepWarm }, force);
}

/** The GPU and context for a model that was named on the command line. */
async function fillIn(
  ctx: Context,
  { fields, force }: PlanRequest,
  model: string,
  rates: Rates,
): Promise<Partial<ServePlan>> {
  if (fields.gpu) return {};
  const preset = findPreset(model);
  const context = fields.context ?? preset?.context;
  const fit = fitRequest({ ...fields, model, context }, force);
  const proposed = await proposeGpu(ctx, fit, rates);
  if (proposed) ctx.io.note(`${formatGpu(proposed)} is the cheapest that fits. Choose another with --gpu.`);
  const gpu = proposed ?? preset?.gpu ?? await askGpu(ctx, fit, rates);
  return { gpu: formatGpu(gpu), context };
}

/** Gives a base model a plain chat template, without which vLLM starts and then refuses every chat. */
async function withChatTemplate(ctx: Context, plan: ServePlan, force: boolean): Promise<ServePlan> {
  const given = readVllmFlags(plan.vllm_args);
  if (findPreset(plan.model) || given.has("chat-template") || given.has("tokenizer")) return plan;
  if (!await isBaseModel(ctx, fitRequest(plan, force))) return plan;
  ctx.io.warn(`${plan.model} has no chat template, so the plan gives it a plain one. Expect it to ramble.`);
  return { ...plan, vllm_args: [...plan.vllm_args, "--chat-template", PLAIN_CHAT_TEMPLATE] };
}
