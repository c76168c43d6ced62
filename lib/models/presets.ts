import type { Gpu } from "../cost/gpus.ts";
import { readVllmFlags } from "./fit/vllm_flags.ts";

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
  preset("Qwen/Qwen2.5-7B-Instruct-AWQ", "T4", 32_768, "The cheapest to run"),
  preset("meta-llama/Llama-3.1-8B-Instruct", "L4", 16_384, "Meta's all-rounder", { gated: true }),
  preset("openai/gpt-oss-20b", "L4", 131_072, "Reasoning and tools, long context"),
  preset("Qwen/Qwen3-Coder-30B-A3B-Instruct-FP8", "L40S", 65_536, "For code and coding agents"),
  preset("Qwen/Qwen3-32B-FP8", "A100-80GB", 32_768, "A larger all-rounder"),
  preset("openai/gpt-oss-120b", "A100-80GB", 65_536, "The strongest here"),
];

export function findPreset(model: string): Preset | undefined {
  return PRESETS.find((each) => each.model.toLowerCase() === model.toLowerCase());
}

/** vLLM's parsers for the models whose name matches. The first match counts, so special cases come first. */
export const FAMILIES: readonly { name: RegExp; tools?: string; reasoning?: string }[] = [
  { name: /\b(base|embedding|reranker|guard)\b/ },
  { name: /deepseek-r1-(distill|0528-qwen)/, reasoning: "deepseek_r1" },
  { name: /deepseek-r1/, tools: "deepseek_v3", reasoning: "deepseek_r1" },
  { name: /deepseek-v3\.1/, tools: "deepseek_v31", reasoning: "deepseek_v3" },
  { name: /deepseek-v3(?!\.)/, tools: "deepseek_v3" },
  { name: /qwen3-coder/, tools: "qwen3_coder" },
  { name: /qwen3\.\d/, tools: "qwen3_coder", reasoning: "qwen3" },
  // These never think aloud, and a reasoning parser would take their whole answer for thought.
  { name: /qwen(2\.5|3)-.*instruct/, tools: "hermes" },
  { name: /qwen3-/, tools: "hermes", reasoning: "qwen3" },
  { name: /qwq-/, tools: "hermes", reasoning: "deepseek_r1" },
  { name: /gpt-oss/, tools: "openai", reasoning: "openai_gptoss" },
  { name: /llama-3\.[123]-.*instruct/, tools: "llama3_json" },
  { name: /llama-4-.*instruct/, tools: "llama4_pythonic" },
  { name: /(mistral-(small|nemo|large)|ministral).*instruct|devstral/, tools: "mistral" },
  { name: /gemma-4-.*\bit\b/, tools: "gemma4", reasoning: "gemma4" },
  { name: /glm-4\.[56]/, tools: "glm45", reasoning: "glm45" },
  { name: /kimi-k2-instruct/, tools: "kimi_k2" },
];

/** The vLLM arguments that turn on tool calls and reasoning for a model's family, unless `vllmArgs` choose them. */
export function parserArgs(model: string, vllmArgs: readonly string[] = []): string[] {
  const repository = model.toLowerCase().split(/[\\/]/).findLast(Boolean) ?? "";
  const { tools, reasoning } = FAMILIES.find(({ name }) => name.test(repository)) ?? {};
  const given = readVllmFlags(vllmArgs);
  const choiceIsSet = given.has("enable-auto-tool-choice") || given.has("no-enable-auto-tool-choice");
  return [
    ...tools && !choiceIsSet ? ["--enable-auto-tool-choice"] : [],
    ...tools && !given.has("tool-call-parser") ? ["--tool-call-parser", tools] : [],
    ...reasoning && !given.has("reasoning-parser") ? ["--reasoning-parser", reasoning] : [],
  ];
}
