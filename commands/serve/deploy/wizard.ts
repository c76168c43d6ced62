import { CliError } from "../../../lib/base/errors.ts";
import { formatCount, formatUsd } from "../../../lib/base/format.ts";
import { parseUsd } from "../../../lib/base/quantities.ts";
import { formatGpu, type Gpu, GPUS, parseGpu } from "../../../lib/cost/gpus.ts";
import { hourlyCost, type Rates } from "../../../lib/cost/prices.ts";
import type { FitCheck, FitRequest } from "../../../lib/models/fit/check.ts";
import { firstThatWorks } from "../../../lib/models/fit/offers.ts";
import { findPreset, PRESETS } from "../../../lib/models/presets.ts";
import { containerPrice, type Weights } from "../../../lib/models/reservation.ts";
import { type ContextLength, parseContext, parseSource } from "../../../lib/serve/plan/model.ts";
import { resourcesOf, type ServePlan } from "../../../lib/serve/plan/plan.ts";
import type { WeightSurvey } from "../../../lib/serve/weights/survey.ts";
import { printError } from "../../../lib/terminal/errors.ts";
import type { Choice } from "../../../lib/terminal/prompts.ts";
import type { Context } from "../../context.ts";
import { monthlyCost } from "../../shared/cost.ts";

/** What the wizard's questions need. */
export interface Planning {
  ctx: Context;
  fit: FitCheck;
  survey: WeightSurvey;
  rates: Rates;
}

/** Asks until the answer is a model that the user can load. */
export function askModel({ ctx, fit, rates }: Planning, request: FitRequest): Promise<string> {
  const width = Math.max(...PRESETS.map(({ model }) => model.length));
  const presets = PRESETS.map(({ model, gpu, summary, gated }) => ({
    value: model,
    label: `${model.padEnd(width)}  from ${gpuPrice(gpu, rates)}`,
    hint: gated ? `${summary}; needs HF_TOKEN` : summary,
  }));
  return untilAccepted(ctx, async () => {
    const model = await ctx.prompt.select("Which model?", [...presets, { value: "", label: "Another model" }]) ||
      parseSource(
        await ctx.prompt.text("Its id on Hugging Face, such as Qwen/Qwen3-14B, or ./FOLDER", { check: parseSource }),
      );
    if (!await fit.isAdapter({ ...request, model })) await fit.lookUp({ ...request, model });
    return model;
  });
}

/** Offers the GPUs that hold the model, with the cheapest chosen. If that cannot be told, it offers every type. */
export async function askGpu({ ctx, fit, rates }: Planning, request: FitRequest): Promise<Gpu> {
  const preset = findPreset(request.model);
  const offers = await fit.offers({ ...request, context: request.context ?? preset?.context }) ?? [];
  const working = offers.filter(({ verdict }) => verdict !== "no");
  const weights = await fit.weights(request);
  const choice = (gpu: Gpu, note: string): Choice<string> => ({
    value: formatGpu(gpu),
    label: `${formatGpu(gpu).padEnd(14)}  ${gpuPrice(gpu, rates, weights).padStart(8)}  ${note}`,
  });
  const choices = working.length > 0
    ? working.map(({ gpu, maxContext, verdict }) =>
      choice(gpu, `up to ${formatCount(maxContext)} tokens${verdict === "tight" ? ", a tight fit" : ""}`)
    )
    : GPUS.map(({ type, memoryGb }) => choice({ type, count: 1 }, `${memoryGb} GB`));
  choices.push({ value: "", label: "Another type or count" });
  const suggested = firstThatWorks(offers)?.gpu ?? preset?.gpu;

  return untilAccepted(ctx, async () => {
    const answer = await ctx.prompt.select("Which GPU? Prices include CPU and memory.", choices, {
      initial: suggested && formatGpu(suggested),
      instead: "--gpu TYPE",
    });
    const gpu = parseGpu(answer || await ctx.prompt.text("Type and count, such as L40S:2", { check: parseGpu }));
    await fit.check(request, gpu);
    return gpu;
  });
}

/**
 * Asks until the context fits, unless the GPU holds the longest that the model has. A --gpu on which no context fits
 * ends the wizard.
 */
export async function askContext({ ctx, fit }: Planning, request: FitRequest, gpu: string): Promise<ContextLength> {
  await fit.check(request, parseGpu(gpu));
  if (await fit.holdsWholeContext(request, parseGpu(gpu))) return "auto";
  return untilAccepted(ctx, async () => {
    const question = "How many tokens may a prompt and its reply have? auto is the most that fits";
    const context = parseContext(await ctx.prompt.text(question, { initial: "auto", check: parseContext }));
    if (context !== "auto") await fit.check({ ...request, context }, parseGpu(gpu));
    return context;
  });
}

export function askKeepWarm({ ctx, rates }: Planning, plan: ServePlan): Promise<boolean> {
  const month = monthlyCost(hourlyCost(resourcesOf(plan), rates).total);
  return ctx.prompt.select("Keep a GPU warm?", [
    { value: false, label: `No: stop billing after ${plan.idle} unused; the next request waits minutes` },
    { value: true, label: `Yes: always answer at once, for ${month}` },
  ]);
}

export async function askCap({ ctx, rates }: Planning, plan: ServePlan): Promise<Partial<ServePlan>> {
  const day = formatUsd(24 * hourlyCost(resourcesOf(plan), rates).total);
  const field = await ctx.prompt.select(`Cap what it may cost? A whole day awake is ${day}.`, [
    { value: undefined, label: "No cap" },
    { value: "daily_cap", label: "So much a day" },
    { value: "monthly_cap", label: "So much a month" },
  ]);
  return field ? { [field]: parseUsd(await ctx.prompt.text("How many dollars?", { check: parseUsd })) } : {};
}

function gpuPrice(gpu: Gpu, rates: Rates, weights?: Weights): string {
  return `${formatUsd(containerPrice(gpu, rates, weights))}/h`;
}

async function untilAccepted<T>(ctx: Context, ask: () => Promise<T>): Promise<T> {
  while (true) {
    try {
      return await ask();
    } catch (error) {
      if (!(error instanceof CliError) || error.isInterruption || !ctx.prompt.canAsk) throw error;
      printError(ctx.io, error);
    }
  }
}
