import type { Gpu } from "../cost/gpus.ts";

/** A model worth starting with, and the cheapest GPU that holds it at this context with room to spare. */
export interface Preset {
  model: string;
  summary: string;
  gpu: Gpu;
  context: number;
  /** Needs `HF_TOKEN`, from an account that has accepted the model's terms. */
  gated: boolean;
}

function preset(model: string, type: string, context: number, summary: string, { gated = false } = {}): Preset {
  return { model, summary, gpu: { type, count: 1 }, context, gated };
}

/** The first is the default. */
export const PRESETS: readonly Preset[] = [
  preset("Qwen/Qwen3-8B", "L4", 16_384, "A good all-rounder that can reason"),
  preset("Qwen/Qwen3-4B-Instruct-2507", "L4", 32_768, "Small and quick"),
  preset("Qwen/Qwen3.5-4B", "L4", 65_536, "Small; reasons and reads images"),
  preset("Qwen/Qwen2.5-7B-Instruct-AWQ", "T4", 32_768, "The cheapest to chat with"),
  preset("google/gemma-4-E4B-it", "L4", 32_768, "Reads images and listens"),
  preset("openai/gpt-oss-20b", "L4", 131_072, "Reasoning and tools, long context"),
  preset("Qwen/Qwen3.8-27B-FP8", "L40S", 98_304, "For coding agents; reads images"),
  preset("Qwen/Qwen3.6-35B-A3B-FP8", "A100-80GB", 262_144, "For several coding agents at once"),
  preset("openai/gpt-oss-120b", "A100-80GB", 65_536, "The largest here"),
  preset("Qwen/Qwen3-Embedding-0.6B", "T4", 8192, "Embeddings, for search"),
  preset("openai/whisper-large-v3-turbo", "T4", 448, "Speech to text"),
];

/** No longer suggested, but a command that names one still gets its GPU and context. */
export const FORMER_PRESETS: readonly Preset[] = [
  preset("meta-llama/Llama-3.1-8B-Instruct", "L4", 16_384, "Meta's all-rounder", { gated: true }),
  preset("Qwen/Qwen3-Coder-30B-A3B-Instruct-FP8", "L40S", 65_536, "For code and coding agents"),
  preset("Qwen/Qwen3-32B-FP8", "A100-80GB", 32_768, "A larger all-rounder"),
];

export function findPreset(model: string): Preset | undefined {
  return [...PRESETS, ...FORMER_PRESETS].find((each) => each.model.toLowerCase() === model.toLowerCase());
}
