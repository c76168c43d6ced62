import { formatCount } from "../../base/format.ts";
import type { Gpu, GpuModel } from "../../cost/gpus.ts";
import type { Model } from "./model.ts";
import { isLoadable } from "./quantization.ts";
import type { Shape } from "./shape.ts";
import type { EngineSettings } from "./vllm_flags.ts";

/** The compute capability that brought bfloat16. Of Modal's GPUs, only the T4 is older. */
const BFLOAT16_CAPABILITY = 8;

/** The generations that DeepSeek's sparse-attention kernels are written for: H100, H200, B200 and B300. */
const HOPPER_KERNELS = [9, 10];

/** Families that overflow in float16, so that vLLM refuses it for them. */
const NO_FLOAT16 = ["gemma2", "gemma3", "gemma3_text", "glm4"];

/** The least compute capability that vLLM accepts for a quantisation, where a T4 falls short of it. */
const LEAST_CAPABILITY = new Map([["mxfp4", 8], ["fbgemm_fp8", 8], ["experts_int8", 8], ["fp_quant", 10]]);

/** Quantisations that vLLM loads only when told to. */
const DEPRECATED = ["fbgemm_fp8", "fp_quant"];

/** Whether vLLM computes in 32 bits here, which doubles the weights and the cache. */
export function usesFloat32({ family }: Shape, card: GpuModel, { dtype = "auto" }: EngineSettings): boolean {
  if (dtype !== "auto") return dtype === "float32" || dtype === "float";
  return card.capability < BFLOAT16_CAPABILITY && NO_FLOAT16.includes(family);
}

/** Why no GPU can serve this context, whatever its memory. */
export function lengthObstacle({ maxContext }: Shape, context: number): string | undefined {
  if (context > maxContext) return `the model takes at most ${formatCount(maxContext)} tokens`;
}

/** Why these GPUs cannot serve the model at any context, whatever their memory. */
export function findObstacle(model: Model, gpu: Gpu, card: GpuModel, settings: EngineSettings): string | undefined {
  return formatObstacle(model, card, settings) ?? splitObstacle(model.shape, gpu, settings);
}

function formatObstacle({ shape, quantization }: Model, card: GpuModel, settings: EngineSettings): string | undefined {
  if (settings.dtype === "bfloat16" && card.capability < BFLOAT16_CAPABILITY) return `${card.type} has no bfloat16`;
  if (["half", "float16"].includes(settings.dtype ?? "") && NO_FLOAT16.includes(shape.family)) {
    return `${shape.family} models do not run in float16`;
  }
  if (!quantization) return undefined;
  const { method } = quantization;
  if (!isLoadable(quantization)) return `a deployment's vLLM cannot load ${method} weights`;
  if (DEPRECATED.includes(method) && !settings.allowsDeprecated) {
    return `vLLM loads ${method} weights only with --allow-deprecated-quantization`;
  }
  if (card.capability < (LEAST_CAPABILITY.get(method) ?? 0)) return `${method} needs a newer GPU`;
  if (usesFloat32(shape, card, settings)) return `${method} weights do not run in float32`;
}

function splitObstacle({ attentionHeads, attention }: Shape, gpu: Gpu, settings: EngineSettings): string | undefined {
  const { tensorParallel: shards = gpu.count } = settings;
  if (shards > gpu.count) return `--tensor-parallel-size asks for ${shards} GPUs`;
  if (attentionHeads && attentionHeads % shards) {
    return `its ${attentionHeads} attention heads do not divide among ${shards} GPUs`;
  }
  const uneven = attention.find(({ heads }) => heads % shards && shards % heads);
  if (uneven) return `its ${uneven.heads} KV heads do not divide among ${shards} GPUs`;
}

/** Why the model may not run on `shards` of this GPU, although nothing is known to forbid it. */
export function findDoubt({ shape, quantization }: Model, card: GpuModel, shards: number): string | undefined {
  if (card.type === "B300") return "a B300 wants a newer CUDA than a deployment's image has";
  if (shape.needsHopper && !HOPPER_KERNELS.includes(Math.floor(card.capability))) {
    return `its sparse attention is not known to run on ${card.type}`;
  }
  if (card.capability < BFLOAT16_CAPABILITY && (shape.state || shape.family.startsWith("gemma4"))) {
    return `its kernels fail or take minutes to compile on ${card.type}`;
  }
  if (!quantization) return undefined;
  const { method, groupSize } = quantization;
  if (shards > 1 && groupSize && shape.feedForward && shape.feedForward / shards % groupSize) {
    return `${shards} GPUs would split its ${method} weights in the middle of a group of ${groupSize}`;
  }
  if (card.capability < BFLOAT16_CAPABILITY && !["awq", "gptq"].includes(method)) {
    return `${method} weights are not known to run on ${card.type}`;
  }
}
