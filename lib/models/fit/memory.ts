import { findGpu, type Gpu, type GpuModel } from "../../cost/gpus.ts";
import { MAX_INFLIGHT } from "../concurrency.ts";
import { mergeAlike } from "./attention.ts";
import { blockBytes, type CacheLayout, kvBytesPerToken, longestContext, requestBytes } from "./kv_cache.ts";
import type { Model } from "./model.ts";
import { findDoubt, findObstacle, lengthObstacle, usesFloat32 } from "./obstacles.ts";
import type { EngineSettings } from "./vllm_flags.ts";

export const GIB = 2 ** 30;

/** What vLLM takes besides weights and cache, in GiB. docs/fit.md holds these against published logs. */
const OVERHEAD = {
  base: 1.5,
  manyTokens: 3,
  manySequences: 7,
  multimodal: 1,
  severalGpus: 1,
  speculation: 1,
  lora: 0.5,
};

/** Quantised weights grow as they are repacked and padded for the GPU's kernels. */
const GROWTH = { quantised: 1.02, mxfp4: 1.07 };

/** How far off the overhead may be, as a share of it. A result within that of the line is "tight". */
const DOUBT = 0.5;

/** How far off the size of a cache may be, as a share of it, where we do not follow vLLM's layout exactly. */
const LAYOUT_DOUBT = 0.25;

const HEAD_CAVEAT = "there is room if its files include a prediction head that vLLM skips, and some copies have none";

/** The most that the base overhead covers. These are vLLM's defaults on small GPUs. */
const SMALL_BATCH = { tokens: 2048, sequences: 256 };

/** `"tight"` is too near the line to be sure of, on either side of it. */
export type Verdict = "fits" | "tight" | "no";

/** A model that keeps a state for each request starts only if its cache has a block for each that may run. */
export interface StateBlocks {
  available: number;
  needed: number;
  /** The most that are clear of the line. */
  safe: number;
}

/** How a model would sit on some GPUs. Sizes are for each GPU. */
export interface Estimate {
  gpu: Gpu;
  context: number;
  /** The best guess at whether vLLM starts. */
  fits: boolean;
  verdict: Verdict;
  /** What stands in the way other than memory. */
  obstacle?: string;
  /** Why vLLM may not start although there is room. */
  caveat?: string;
  stateBlocks?: StateBlocks;
  budgetBytes: number;
  weightBytes: number;
  /** Weights that stay in the container's own memory, for all its GPUs together. */
  hostBytes: number;
  overheadBytes: number;
  /** What is left for the KV cache. Negative if the weights and overhead do not fit. */
  poolBytes: number;
  /** The cache that one request of `context` tokens takes. */
  requestBytes: number;
  kvBytesPerToken: number;
  maxContext: number;
  /** The longest context that is clear of the line. */
  safeContext: number;
  /** How many requests of `context` tokens fit at once. */
  requests: number;
}

/** @param gpu Of a type that is in the catalogue. */
export function estimate(model: Model, gpu: Gpu, context: number, settings: EngineSettings): Estimate {
  const card = cardOf(gpu);
  const layout = cacheLayout(model, gpu, settings);
  const budgetBytes = card.usableGib * GIB * settings.utilization;
  const weightBytes = loadedBytes(model, card, layout.shards, settings);
  const overheadBytes = overheadGib(model, layout, settings) * GIB;
  const poolBytes = budgetBytes - weightBytes - overheadBytes;
  const perRequest = requestBytes(layout, context);
  const doubt = overheadBytes * DOUBT + (layout.approximate ? perRequest * LAYOUT_DOUBT : 0);
  // Many copies of a model leave its prediction head out, and then there was nothing to take off.
  const safePool = poolBytes - doubt - unusedBytes(model, settings) / layout.shards;

  const block = layout.state && settings.fullGraphs ? blockBytes(layout) : 0;
  const blocksIn = (bytes: number): number => Math.max(0, Math.floor(bytes / block));
  const forStates = block * settings.maxSequences;
  const needed = Math.max(perRequest, forStates);

  const blocked = findObstacle(model, gpu, card, settings);
  const obstacle = blocked ?? lengthObstacle(model.shape, context);
  const restsOnHead = needed > safePool && needed <= poolBytes - doubt;
  const caveat = findDoubt(model, card, layout.shards) ?? (restsOnHead ? HEAD_CAVEAT : undefined);
  const fits = !obstacle && needed <= poolBytes;
  return {
    gpu,
    context,
    fits,
    verdict: obstacle || needed > poolBytes + doubt ? "no" : needed <= safePool && !caveat ? "fits" : "tight",
    obstacle,
    caveat,
    stateBlocks: block
      ? { available: blocksIn(poolBytes), needed: settings.maxSequences, safe: blocksIn(safePool) }
      : undefined,
    budgetBytes,
    weightBytes,
    hostBytes: model.parts.hostBytes,
    overheadBytes,
    poolBytes,
    requestBytes: perRequest,
    kvBytesPerToken: kvBytesPerToken(layout),
    maxContext: blocked || forStates > poolBytes ? 0 : longestContext(layout, poolBytes),
    safeContext: blocked ? 0 : longestContext(layout, safePool),
    requests: !fits ? 0 : perRequest ? Math.floor(poolBytes / perRequest) : MAX_INFLIGHT,
  };
}

export function cacheLayout(model: Model, gpu: Gpu, settings: EngineSettings): CacheLayout {
  const { shape, quantization, draft } = model;
  const { kvCacheDtype = "auto", stateDtype = "auto", speculation } = settings;
  const card = cardOf(gpu);
  const is8Bit = kvCacheDtype === "auto" ? quantization?.hasFp8Cache : kvCacheDtype.startsWith("fp8");
  const headLayers = speculation?.usesHead ? model.parts.headLayers : 0;
  const last = shape.attention.find(({ keeps }) => keeps === "all");
  return {
    attention: mergeAlike([
      ...shape.attention,
      ...last && headLayers ? [{ ...last, layers: headLayers }] : [],
      ...draft?.shape.attention ?? [],
    ]),
    state: shape.state && { ...shape.state, ...stateDtype !== "auto" && { is32Bit: stateDtype === "float32" } },
    approximate: shape.approximate || draft !== undefined,
    maxContext: shape.maxContext,
    shards: Math.min(settings.tensorParallel ?? gpu.count, gpu.count),
    bytesPerValue: is8Bit ? 1 : usesFloat32(shape, card, settings) ? 4 : 2,
    batchedTokens: batchedTokens(card, settings),
    prefixCaching: settings.prefixCaching,
    speculativeTokens: speculation?.tokens ?? 0,
  };
}

export function cardOf({ type }: Gpu): GpuModel {
  const card = findGpu(type);
  if (!card) throw new RangeError(`${type} is not in the GPU catalogue`);
  return card;
}

/** vLLM works in larger batches on larger GPUs, the A100 excepted. */
function batchedTokens({ type, usableGib }: GpuModel, settings: EngineSettings): number {
  if (settings.batchedTokens) return settings.batchedTokens;
  if (usableGib < 70 || type.startsWith("A100")) return SMALL_BATCH.tokens;
  return usableGib < 160 ? 8192 : 16_384;
}

function overheadGib({ shape }: Model, { shards, batchedTokens }: CacheLayout, settings: EngineSettings): number {
  const forTokens = batchedTokens > SMALL_BATCH.tokens ? OVERHEAD.manyTokens : OVERHEAD.base;
  return (settings.maxSequences > SMALL_BATCH.sequences ? OVERHEAD.manySequences : forTokens) +
    (shape.multimodal && !settings.textOnly ? OVERHEAD.multimodal : 0) +
    (shards > 1 ? OVERHEAD.severalGpus : 0) +
    (settings.speculation ? OVERHEAD.speculation : 0) +
    (settings.lora ? OVERHEAD.lora : 0);
}

/** The weights on each GPU, with those of a draft model and the room that is kept for adapters. */
function loadedBytes(model: Model, card: GpuModel, shards: number, settings: EngineSettings): number {
  const { shape, quantization, parts: { hostBytes, adapter }, draft } = model;
  const widening = usesFloat32(shape, card, settings) ? 2 : 1;
  const growth = !quantization ? widening : quantization.method === "mxfp4" ? GROWTH.mxfp4 : GROWTH.quantised;
  const own = (model.weightBytes - hostBytes - unusedBytes(model, settings)) * growth;
  const { slots = 0, rank = 0 } = settings.lora ?? {};
  const adapters = slots * rank * (adapter.copied + adapter.split / shards) * 2 * widening;
  return (own + (draft?.weightBytes ?? 0)) / shards + adapters;
}

/** vLLM loads a prediction head only to speculate with it. */
function unusedBytes({ parts }: Model, { speculation }: EngineSettings): number {
  return speculation?.usesHead ? 0 : parts.headBytes;
}
