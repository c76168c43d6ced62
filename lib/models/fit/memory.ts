import { findGpu, type Gpu, type GpuModel } from "../../cost/gpus.ts";
import { type CacheLayout, kvBytesPerToken, longestContext, requestBytes } from "./kv_cache.ts";
import type { Model } from "./model.ts";
import { findDoubt, findObstacle, lengthObstacle, usesFloat32 } from "./obstacles.ts";
import type { EngineSettings } from "./vllm_flags.ts";

export const GIB = 2 ** 30;

/** What vLLM takes besides weights and cache, in GiB. docs/fit.md holds these against published logs. */
const OVERHEAD = { base: 1.5, manyTokens: 3, manySequences: 7, multimodal: 1, severalGpus: 1 };

/** Quantised weights grow as they are repacked and padded for the GPU's kernels. */
const GROWTH = { quantised: 1.02, mxfp4: 1.07 };

/** How far off the overhead may be, as a share of it. A result within that of the line is "tight". */
const DOUBT = 0.5;

/** The most that the base overhead covers. These are vLLM's defaults on small GPUs. */
const SMALL_BATCH = { tokens: 2048, sequences: 256 };

/** `"tight"` is too near the line to be sure of, on either side of it. */
export type Verdict = "fits" | "tight" | "no";

/** Why vLLM may not start although there is room. */
export interface Caveat {
  reason: string;
  /** The `--max-num-seqs` that would settle it. */
  maxSequences?: number;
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
  caveat?: Caveat;
  budgetBytes: number;
  weightBytes: number;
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
  const weightBytes = loadedBytes(model, card, settings) / layout.shards;
  const overheadBytes = overheadGib(layout, settings) * GIB;
  const poolBytes = budgetBytes - weightBytes - overheadBytes;
  const needed = requestBytes(layout, context);
  const doubt = overheadBytes * DOUBT;

  const blocked = findObstacle(model, gpu, card, settings);
  const obstacle = blocked ?? lengthObstacle(model.shape, context);
  const caveat = caveatFor(model, card, layout, poolBytes, settings);
  const fits = !obstacle && needed <= poolBytes;
  const isClear = needed <= poolBytes - doubt && !caveat;
  return {
    gpu,
    context,
    fits,
    verdict: obstacle || needed > poolBytes + doubt ? "no" : isClear ? "fits" : "tight",
    obstacle,
    caveat,
    budgetBytes,
    weightBytes,
    overheadBytes,
    poolBytes,
    requestBytes: needed,
    kvBytesPerToken: kvBytesPerToken(layout),
    maxContext: blocked ? 0 : longestContext(layout, poolBytes),
    safeContext: blocked ? 0 : longestContext(layout, poolBytes - doubt),
    requests: fits ? Math.floor(poolBytes / needed) : 0,
  };
}

export function cacheLayout({ shape }: Model, gpu: Gpu, settings: EngineSettings): CacheLayout {
  const card = cardOf(gpu);
  const unquantised = usesFloat32(shape, card, settings) ? 4 : 2;
  return {
    shape,
    shards: Math.min(settings.tensorParallel ?? gpu.count, gpu.count),
    bytesPerValue: settings.kvCacheDtype?.startsWith("fp8") ? 1 : unquantised,
    batchedTokens: batchedTokens(card, settings),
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

function overheadGib({ shape, shards, batchedTokens }: CacheLayout, settings: EngineSettings): number {
  const forTokens = batchedTokens > SMALL_BATCH.tokens ? OVERHEAD.manyTokens : OVERHEAD.base;
  return (settings.maxSequences > SMALL_BATCH.sequences ? OVERHEAD.manySequences : forTokens) +
    (shape.multimodal && !settings.textOnly ? OVERHEAD.multimodal : 0) +
    (shards > 1 ? OVERHEAD.severalGpus : 0);
}

function loadedBytes({ shape, weightBytes, quantization }: Model, card: GpuModel, settings: EngineSettings): number {
  if (quantization) return weightBytes * (quantization.method === "mxfp4" ? GROWTH.mxfp4 : GROWTH.quantised);
  return weightBytes * (usesFloat32(shape, card, settings) ? 2 : 1);
}

function caveatFor(
  model: Model,
  card: GpuModel,
  { shape: { linear, fullLayers }, shards }: CacheLayout,
  poolBytes: number,
  settings: EngineSettings,
): Caveat | undefined {
  const doubt = findDoubt(model, card, shards);
  if (doubt) return { reason: doubt };
  if (!linear || poolBytes <= 0) return undefined;
  // vLLM wants a cache block for each sequence that may run. A block holds one state for each attention layer.
  const blocks = Math.floor(poolBytes * shards / (linear.stateBytes * Math.max(1, fullLayers)));
  if (blocks >= settings.maxSequences) return undefined;
  const reason = `its cache holds the state of about ${blocks} sequences, and vLLM allows for ${settings.maxSequences}`;
  return { reason, maxSequences: Math.floor(blocks / 2) };
}
