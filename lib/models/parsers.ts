/** Chooses the parsers with which vLLM finds tool calls and reasoning in a model's answer. */
import { readVllmFlags } from "./fit/vllm_flags.ts";

/** vLLM's names for them. */
export interface Parsers {
  tools?: string;
  reasoning?: string;
}

/** What the choice rests on. */
export interface Traits {
  /** The `model_type` and `architectures` of its config. */
  architecture: string;
  /** Empty if it has none. */
  template: string;
  /** As the user named the model. */
  name: string;
}

/** Applies if each of its patterns is found. */
interface Rule extends Parsers, Partial<Record<keyof Traits, RegExp>> {
  /** Whether the template must be able to start the answer with `<think>`. */
  thinks?: true;
}

const both = (parser: string): Parsers => ({ tools: parser, reasoning: parser });

/** Finds any template. A model without one is a base model, unless vLLM has its format built in. */
const ANY = /\S/;
const DEEPSEEK = /<｜tool▁calls▁begin｜>/;
const KIMI = /<\|tool_calls_section_begin\|>/;
const LIQUID = /<\|tool_(call|list)_start\|>|List of tools/;
const MISTRAL = /\[TOOL_CALLS\]/;
const XML_CALL = /<parameter=/;
const JSON_CALL = /<tool_call>/;

/** Such models inherit the template of the chat model, and do not follow it. */
const NOT_FOR_CHAT = /\b(base|embedding|reranker|guard)\b|qwen3guard/;

/**
 * The first that applies counts, so special cases come first. A name decides only between models that have the same
 * architecture and template. It matters: a reasoning parser takes the whole answer of one that never thinks for thought.
 */
export const RULES: readonly Rule[] = [
  { name: NOT_FOR_CHAT },

  { architecture: /deepseek_v41/, ...both("deepseek_v41") },
  { architecture: /deepseek_v4/, ...both("deepseek_v4") },
  { architecture: /deepseek_?v32/, tools: "deepseek_v32", reasoning: "deepseek_v3" },
  { architecture: /kimi_k3/, ...both("kimi_k3") },
  { architecture: /inkling/, ...both("inkling") },
  { architecture: /gpt_oss/, tools: "openai", reasoning: "openai_gptoss" },

  { architecture: /minimax_m3/, template: ANY, ...both("minimax_m3") },
  { architecture: /muse_glimmer/, template: ANY, ...both("muse_glimmer") },
  { architecture: /laguna/, template: ANY, ...both("poolside_v1") },
  { architecture: /step3p[57]/, template: ANY, ...both("step3p5") },
  { architecture: /hy_v3/, template: ANY, ...both("hy_v3") },
  { architecture: /hy_v4/, template: ANY, ...both("hy_v4") },
  { architecture: /bailingmoev3/, template: ANY, ...both("ling3") },
  { architecture: /mimo_v2\b/, template: ANY, ...both("mimo") },
  { architecture: /dots3_note/, template: ANY, tools: "dots", reasoning: "qwen3" },
  { architecture: /llama4/, template: ANY, tools: "llama4_pythonic" },
  { architecture: /interns1/, template: ANY, tools: "internlm", reasoning: "deepseek_r1" },

  { template: /<\|tool_call>/, ...both("gemma4") },
  { template: /<minimax:tool_call>/, ...both("minimax_m2") },
  { template: /<seed:tool_call>/, ...both("seed_oss") },
  { template: /<arg_key>/, tools: "glm47", reasoning: "glm45" },
  { architecture: /glm4v\b/, template: ANY, reasoning: "glm45" },
  { template: all(KIMI, /<think>/), ...both("kimi_k2") },
  { template: KIMI, tools: "kimi_k2" },
  { template: all(MISTRAL, /\[(THINK|MODEL_SETTINGS)\]/), ...both("mistral") },
  { template: MISTRAL, name: /magistral|reasoning/, ...both("mistral") },
  { template: MISTRAL, tools: "mistral" },

  {
    architecture: /deepseek_v3/,
    template: all(DEEPSEEK, /\bthinking\b/),
    tools: "deepseek_v31",
    reasoning: "deepseek_v3",
  },
  { architecture: /deepseek_v3/, template: all(DEEPSEEK, /<\/think>/), tools: "deepseek_v3", reasoning: "deepseek_r1" },
  { architecture: /deepseek_v3/, template: DEEPSEEK, ...both("deepseek_v3") },
  // R1's distillations have its template, but not the tokens for tool calls.
  { template: all(DEEPSEEK, /<\/think>/), reasoning: "deepseek_r1" },

  { architecture: /lfm2_moe/, template: all(LIQUID, /<think>/), tools: "lfm2", reasoning: "qwen3" },
  { architecture: /lfm2/, template: LIQUID, name: /think/, tools: "lfm2", reasoning: "qwen3" },
  { architecture: /lfm2/, template: LIQUID, tools: "lfm2" },

  { architecture: /nemotron/, template: XML_CALL, thinks: true, tools: "qwen3_coder", reasoning: "nemotron_v3" },
  { architecture: /afmoe/, template: XML_CALL, thinks: true, tools: "qwen3_coder", reasoning: "deepseek_r1" },
  { template: XML_CALL, thinks: true, tools: "qwen3_coder", reasoning: "qwen3" },
  { template: XML_CALL, tools: "qwen3_coder" },

  { template: JSON_CALL, name: /^(?!.*think).*instruct/, tools: "hermes" },
  { architecture: /qwen2\b/, template: JSON_CALL, thinks: true, tools: "hermes", reasoning: "deepseek_r1" },
  { template: JSON_CALL, thinks: true, tools: "hermes", reasoning: "qwen3" },
  { template: JSON_CALL, name: /thinking/, tools: "hermes", reasoning: "qwen3" },
  { template: JSON_CALL, tools: "hermes" },

  { architecture: /granite/, template: /<\|tool_call\|>/, tools: "granite" },
  { architecture: /llama/, template: /Environment: ipython/, tools: "llama3_json" },
];

/** By what the model's files say, so that a fine-tune gets the parsers of the model it came from. */
export function chooseParsers({ architecture, template, name }: Traits): Parsers {
  const traits = { architecture: architecture.toLowerCase(), template, name: repositoryOf(name) };
  const thinks = template.slice(template.lastIndexOf("add_generation_prompt")).includes("<think>");
  const { tools, reasoning } =
    RULES.find((rule) =>
      (["architecture", "template", "name"] as const).every((trait) => rule[trait]?.test(traits[trait]) ?? true) &&
      (thinks || !rule.thinks)
    ) ?? {};
  return { tools, reasoning };
}

/** Do not change these: they are the parsers of every saved plan that names none. The first match counts. */
export const NAMED: readonly (Parsers & { name: RegExp })[] = [
  { name: /\b(base|embedding|reranker|guard)\b/ },
  { name: /deepseek-r1-(distill|0528-qwen)/, reasoning: "deepseek_r1" },
  { name: /deepseek-r1/, tools: "deepseek_v3", reasoning: "deepseek_r1" },
  { name: /deepseek-v3\.1/, tools: "deepseek_v31", reasoning: "deepseek_v3" },
  { name: /deepseek-v3(?!\.)/, tools: "deepseek_v3" },
  { name: /qwen3-coder/, tools: "qwen3_coder" },
  { name: /qwen3\.\d/, tools: "qwen3_coder", reasoning: "qwen3" },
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

/** A guess, for when the model's files cannot be read or a plan does not say. */
export function parsersByName(model: string): Parsers {
  const { tools, reasoning } = NAMED.find(({ name }) => name.test(repositoryOf(model))) ?? {};
  return { tools, reasoning };
}

/** The vLLM arguments that turn these parsers on, unless `vllmArgs` choose others. */
export function parserArgs({ tools, reasoning }: Parsers, vllmArgs: readonly string[] = []): string[] {
  const given = readVllmFlags(vllmArgs);
  const choiceIsSet = given.has("enable-auto-tool-choice") || given.has("no-enable-auto-tool-choice");
  // vLLM refuses any other parser beside the one called `hf`.
  const usesHf = [given.get("tool-call-parser"), given.get("reasoning-parser")].includes("hf");
  const unlessGiven = (flag: string, parser?: string): string[] =>
    parser && !given.has(flag) ? [`--${flag}`, usesHf ? "hf" : parser] : [];
  return [
    ...tools && !choiceIsSet ? ["--enable-auto-tool-choice"] : [],
    ...unlessGiven("tool-call-parser", tools),
    ...unlessGiven("reasoning-parser", reasoning),
  ];
}

function repositoryOf(model: string): string {
  return model.toLowerCase().split(/[\\/]/).findLast(Boolean) ?? "";
}

/** Finds a text in which each of `patterns` is found. */
function all(...patterns: RegExp[]): RegExp {
  return new RegExp(`^${patterns.map(({ source }) => `(?=[^]*(?:${source}))`).join("")}`);
}
