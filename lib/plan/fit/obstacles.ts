import { formatCount } from "../../terminal/format.ts";
import type { GpuModel } from "../gpus.ts";
import type { Model } from "./model.ts";
import type { Shape } from "./shape.ts";
import type { EngineSettings } from "./vllm_flags.ts";

/** The compute capability that brought bfloat16. Of Modal's GPUs, only the T4 is older. */
const BFLOAT16_CAPABILITY = 8;

/** Families that overflow in float16, so that vLLM refuses it for them. */
const NO_FLOAT16 = ["gemma2", "gemma3", "gemma3_text", "glm4"];

/** The least compute capability that vLLM accepts for a quantisation, where a T4 falls short of it. */
const LEAST_CAPABILITY = new Map([["mxfp4", 8], ["fbgemm_fp8", 8], ["experts_int8", 8], ["fp_quant", 10]]);

/** Quantisations that vLLM loads only with a plugin, which a deployment does not have. */
const NEEDS_PLUGIN = ["bitsandbytes", "gguf"];

/** Whether vLLM computes in 32 bits here, which doubles the weights and the cache. */
export function usesFloat32({ family }: Shape, card: GpuModel, { dtype = "auto" }: EngineSettings): boolean {
  if (dtype !== "auto") return dtype === "float32" || dtype === "float";
  return card.capability < BFLOAT16_CAPABILITY && NO_FLOAT16.includes(family);
}

/** Why no GPU can serve this model at this context, whatever its memory. */
export function modelObstacle({ shape, quantization = "" }: Model, context: number): string | undefined {
  if (context > shape.maxContext) return `the model takes at most ${formatCount(shape.maxContext)} tokens`;
  if (NEEDS_PLUGIN.includes(quantization)) return `vLLM cannot load ${quantization} weights without a plugin`;
}

/** Why `shards` of this GPU cannot serve the model, whatever their memory. */
export function gpuObstacle(
  { shape, quantization }: Model,
  card: GpuModel,
  shards: number,
  settings: EngineSettings,
): string | undefined {
  const { attentionHeads, cache, family } = shape;
  if (attentionHeads % shards) return `its ${attentionHeads} attention heads do not divide among ${shards} GPUs`;
  if (cache.kind === "heads" && cache.kvHeads % shards && shards % cache.kvHeads) {
    return `its ${cache.kvHeads} KV heads do not divide among ${shards} GPUs`;
  }
  if (settings.dtype === "bfloat16" && card.capability < BFLOAT16_CAPABILITY) return `${card.type} has no bfloat16`;
  if (["half", "float16"].includes(settings.dtype ?? "") && NO_FLOAT16.includes(family)) {
    return `${family} models do not run in float16`;
  }
  if (!quantization) return undefined;
  if (card.capability < (LEAST_CAPABILITY.get(quantization) ?? 0)) return `${quantization} needs a newer GPU`;
  if (usesFloat32(shape, card, settings)) return `${quantization} weights do not run in float32`;
}

/** Why the model may not run on this GPU, although nothing is known to forbid it. */
export function gpuDoubt({ quantization }: Model, { type, capability }: GpuModel): string | undefined {
  if (type === "B300") return "a B300 wants a newer CUDA than a deployment's image has";
  if (capability >= BFLOAT16_CAPABILITY || ["awq", "gptq", undefined].includes(quantization)) return undefined;
  return `${quantization} weights are not known to run on ${type}`;
}
