import { usageError } from "../../../lib/base/errors.ts";
import { formatGpu, GPUS } from "../../../lib/cost/gpus.ts";
import { loadPlan } from "../../../lib/launch/plan_files.ts";
import { PLAIN_CHAT_TEMPLATE } from "../../../lib/models/chat_template.ts";
import { readVllmFlags } from "../../../lib/models/fit/vllm_flags.ts";
import { parsersByName } from "../../../lib/models/parsers.ts";
import { findPreset, PRESETS } from "../../../lib/models/presets.ts";
import { memoryGibFor } from "../../../lib/models/reservation.ts";
import { NO_PARSER } from "../../../lib/serve/plan/model.ts";
import { fitRequest, MAX_MEMORY_GIB, SERVE_PLAN, type ServePlan } from "../../../lib/serve/plan/plan.ts";
import { checkShape, settleShape, type Shape } from "../../../lib/serve/plan/shapes.ts";
import { askCap, askContext, askGpu, askKeepWarm, askModel, type Planning } from "./wizard.ts";

/** What the command line says of the plan. A field that it leaves open is `undefined`. */
export interface PlanRequest {
  fields: Partial<ServePlan>;
  planFile?: string;
  /** That of the deployment of this name, if there is one. */
  shapeNow(name: string): Promise<Shape | undefined>;
}

/** Makes the plan from a file, from flags or from the wizard. Flags win over the other two. */
export async function makePlan(planning: Planning, request: PlanRequest): Promise<ServePlan> {
  const { ctx } = planning;
  const { planFile, fields: { model } } = request;
  const given = Object.fromEntries(Object.entries(request.fields).filter(([, value]) => value !== undefined));
  const saved = planFile === undefined ? undefined : await loadPlan(ctx.home, planFile, SERVE_PLAN);

  // A wrong flag is reported before any question is asked.
  const draft = SERVE_PLAN.validate(
    { ...saved ?? { model: PRESETS[0]?.model, gpu: GPUS[0]?.type }, ...given },
    "the flags",
  );
  const shape = settleShape(draft, await request.shapeNow(draft.name), saved ? "no-gate" : "gate");
  checkShape({ ...draft, ...shape });
  if (!saved && !model && !ctx.prompt.canAsk) {
    throw usageError(
      "There is no model to deploy, and no terminal to ask on",
      `Name one, as in \`m-gpux serve deploy ${draft.model}\`, or pass --plan FILE.`,
    );
  }
  const named = saved || model ? draft.model : await askModel(planning, fitRequest(draft));
  const weights = await planning.survey.settle({ ...draft, model: named });
  if (weights.model !== named) ctx.io.note(`${named} is an adapter, so it is served on ${weights.model}.`);
  if (saved) {
    const plan = { ...draft, ...shape, ...weights };
    // A file's parsers and plain template are those of its own model.
    return plan.model === saved.model ? plan : suitToModel(planning, withoutPlainTemplate(plan));
  }

  const complete = (rest: Partial<ServePlan>): ServePlan =>
    SERVE_PLAN.validate({ ...rest, ...given, ...shape, ...weights }, "the flags");
  if (model) return suitToModel(planning, complete(await fillIn(planning, { ...request.fields, ...weights })));
  const fit = fitRequest({ ...draft, ...weights });
  const gpu = request.fields.gpu ?? formatGpu(await askGpu(planning, fit));
  const context = request.fields.context ?? await askContext(planning, fit, gpu);
  const plan = await suitToModel(planning, complete({ gpu, context }));
  // Each of these flags is about a GPU that sleeps, which answers the question.
  const sleeps = ["idle", "fast_start", "snapshot"].some((field) => given[field]);
  const keepWarm = plan.keep_warm || (!sleeps && await askKeepWarm(planning, plan));
  const mayCap = plan.gate && (plan.daily_cap ?? plan.monthly_cap) === undefined;
  return { ...plan, keep_warm: keepWarm, ...mayCap && await askCap(planning, plan) };
}

/** The GPU and context for a model that was named on the command line. */
async function fillIn(
  planning: Planning,
  fields: Partial<ServePlan> & { model: string },
): Promise<Partial<ServePlan>> {
  if (fields.gpu) return {};
  const preset = findPreset(fields.model);
  const context = fields.context ?? preset?.context;
  const fit = fitRequest({ ...fields, context });
  const proposed = await planning.fit.proposeGpu(fit);
  if (proposed) planning.ctx.io.note(`${formatGpu(proposed)} is the cheapest that fits. Choose another with --gpu.`);
  const gpu = proposed ?? preset?.gpu ?? await askGpu(planning, fit);
  return { gpu: formatGpu(gpu), context };
}

function withoutPlainTemplate(plan: ServePlan): ServePlan {
  const at = plan.vllm_args.indexOf(PLAIN_CHAT_TEMPLATE) - 1;
  return plan.vllm_args[at] === "--chat-template" ? { ...plan, vllm_args: plan.vllm_args.toSpliced(at, 2) } : plan;
}

/** Writes into the plan what the model's files call for, so that the plan alone says what will run. */
async function suitToModel({ ctx, fit }: Planning, plan: ServePlan): Promise<ServePlan> {
  const request = fitRequest(plan);
  const { lacksTemplate = false, parsers = parsersByName(plan.model) } = (await fit.lookUp(request))?.chat ?? {};
  const given = readVllmFlags(plan.vllm_args);
  // Without a template, vLLM starts and then refuses every chat.
  const plain = lacksTemplate && !given.has("chat-template") && !given.has("tokenizer");
  if (plain) ctx.io.warn(`${plan.model} has no chat template, so the plan gives it a plain one. Expect it to ramble.`);
  const weights = await fit.weights(request);
  return {
    ...plan,
    ...weights &&
      { prefetch: true, memory_gib: Math.min(MAX_MEMORY_GIB, Math.max(plan.memory_gib, memoryGibFor(weights))) },
    tool_parser: parsers.tools ?? NO_PARSER,
    reasoning_parser: parsers.reasoning ?? NO_PARSER,
    vllm_args: [...plan.vllm_args, ...plain ? ["--chat-template", PLAIN_CHAT_TEMPLATE] : []],
  };
}
