import { CliError } from "../../lib/base/errors.ts";
import { formatGpu, type Gpu } from "../../lib/cost/gpus.ts";
import type { Rates } from "../../lib/cost/prices.ts";
import { lacksChatTemplate } from "../../lib/models/chat_template.ts";
import { UnknownShape } from "../../lib/models/fit/config.ts";
import { adviseOn, explainNothingFits, explainVerdict, formatGib } from "../../lib/models/fit/explain.ts";
import { cardOf, GIB } from "../../lib/models/fit/memory.ts";
import { describeModel, type ModelMetadata } from "../../lib/models/fit/model.ts";
import {
  defaultContext,
  firstThatWorks,
  listOffers,
  type Offer,
  offerFor,
  type Question,
} from "../../lib/models/fit/offers.ts";
import { engineSettings } from "../../lib/models/fit/vllm_flags.ts";
import { hubFromEnvironment, HubUnreachable, openHub, readMetadata } from "../../lib/models/metadata/mod.ts";
import type { Context } from "../context.ts";

/** A model of the Hub, as it is about to be deployed. */
export interface FitRequest {
  model: string;
  /** Left out, vLLM takes the longest that fits. */
  context?: number;
  vllmArgs?: readonly string[];
  /** Turns each refusal into a warning. */
  force?: boolean;
}

interface HubModel extends ModelMetadata {
  lacksChatTemplate: boolean;
}

/** A wizard asks about one model many times. The Hub is asked once, and each warning is given once. */
interface Memory {
  lookups: Map<string, Promise<HubModel>>;
  warnings: Set<string>;
}

const memories = new WeakMap<Context, Memory>();

/** @throws {CliError} If the model is mistyped, private, gated or in a format that vLLM cannot load. */
export async function checkModel(ctx: Context, request: FitRequest): Promise<void> {
  await lookUp(ctx, request);
}

/** Whether the model has no chat template. False if we cannot tell. */
export async function isBaseModel(ctx: Context, request: FitRequest): Promise<boolean> {
  return (await lookUp(ctx, request))?.lacksChatTemplate ?? false;
}

/** Each type of GPU at the smallest count that works, cheapest first. Undefined if we cannot tell. */
export async function gpuOffers(ctx: Context, request: FitRequest, rates: Rates): Promise<Offer[] | undefined> {
  const question = await questionFor(ctx, request, rates);
  return question && listOffers(question);
}

/**
 * The cheapest GPUs that hold the model. Undefined if we cannot tell.
 *
 * @throws {CliError} If none do.
 */
export async function proposeGpu(ctx: Context, request: FitRequest, rates: Rates): Promise<Gpu | undefined> {
  const question = await questionFor(ctx, request, rates);
  if (!question) return undefined;
  const cheapest = firstThatWorks(listOffers(question));
  if (!cheapest) refuse(ctx, request, explainNothingFits(request.model, question));
  return cheapest?.gpu;
}

/**
 * Warns if the model may not start on `gpu`.
 *
 * @returns A line for the plan's summary, if it clearly fits.
 * @throws {CliError} If it clearly cannot start.
 */
export async function checkFit(
  ctx: Context,
  request: FitRequest & { gpu: Gpu },
  rates: Rates,
): Promise<string | undefined> {
  const question = await questionFor(ctx, request, rates);
  if (!question) return void await checkWeightsAlone(ctx, request);

  const offer = offerFor(request.gpu, question);
  const verdict = explainVerdict(request.model, offer);
  if (offer.verdict === "fits") return `${verdict}.`;

  const nextStep = adviseOn(offer, question);
  // With no context asked for, vLLM starts if it has room for any.
  const startsShorter = !request.context && offerFor(request.gpu, { ...question, context: 1 }).verdict !== "no";
  if (offer.verdict === "tight") warnOnce(ctx, `${verdict}. ${nextStep}`);
  else if (startsShorter) warnOnce(ctx, `${request.model} leaves little room for a context on this GPU. ${nextStep}`);
  else refuse(ctx, request, new CliError(verdict, { nextStep }));
}

/** Whatever a model's shape, its weights must fit. */
async function checkWeightsAlone(ctx: Context, request: FitRequest & { gpu: Gpu }): Promise<void> {
  const { model, gpu, vllmArgs } = request;
  const { weightBytes = 0 } = await lookUp(ctx, request) ?? {};
  const room = cardOf(gpu).usableGib * GIB * gpu.count;
  if (weightBytes <= room || engineSettings(vllmArgs).unmodelled) return;
  const reason = `the weights alone take ${formatGib(weightBytes)}, and it has ${formatGib(room)}`;
  const nextStep = "Choose larger or more GPUs with --gpu.";
  refuse(ctx, request, new CliError(`${model} cannot start on ${formatGpu(gpu)}: ${reason}`, { nextStep }));
}

async function questionFor(ctx: Context, request: FitRequest, rates: Rates): Promise<Question | undefined> {
  const metadata = await lookUp(ctx, request);
  if (!metadata) return undefined;
  const settings = engineSettings(request.vllmArgs);
  const model = describeModel(metadata, settings);
  if (!(model instanceof UnknownShape)) {
    return { model, context: request.context ?? defaultContext(model, settings), settings, rates };
  }
  warnOnce(ctx, `Cannot tell whether ${request.model} fits: ${model.message}.`);
}

async function lookUp(ctx: Context, request: FitRequest): Promise<HubModel | undefined> {
  const { revision } = engineSettings(request.vllmArgs);
  const { lookups } = memoryOf(ctx);
  const key = JSON.stringify([request.model, revision]);
  const lookup = lookups.get(key) ?? askHub(request.model, revision);
  lookups.set(key, lookup);
  try {
    return await lookup;
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
    if (error instanceof HubUnreachable) return void warnOnce(ctx, `${error.message}. Going on without the fit check.`);
    // The user may accept the model's terms and try it again.
    if (!request.force) lookups.delete(key);
    refuse(ctx, request, error);
  }
}

/** All is read at once, since a source's time limit runs from its opening. */
async function askHub(model: string, revision: string | undefined): Promise<HubModel> {
  const source = await openHub(model, { ...hubFromEnvironment(), revision });
  const [metadata, lacks] = await Promise.all([readMetadata(source), lacksChatTemplate(source)]);
  return { ...metadata, lacksChatTemplate: lacks };
}

function refuse(ctx: Context, { force }: FitRequest, error: CliError): void {
  if (force) return warnOnce(ctx, `${error.message}. Going on because of --force.`);
  const { message, nextStep, exitCode } = error;
  throw new CliError(message, { nextStep: `${nextStep} To try anyway, add --force.`, exitCode, cause: error.cause });
}

function warnOnce(ctx: Context, warning: string): void {
  const { warnings } = memoryOf(ctx);
  if (!warnings.has(warning)) ctx.io.warn(warning);
  warnings.add(warning);
}

function memoryOf(ctx: Context): Memory {
  const memory = memories.get(ctx) ?? { lookups: new Map(), warnings: new Set() };
  memories.set(ctx, memory);
  return memory;
}
