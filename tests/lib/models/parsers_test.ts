import assert from "node:assert/strict";
import { chooseParsers, parserArgs, parsersByName } from "../../../lib/models/parsers.ts";
import { template, TEMPLATES } from "../../support/huggingface/templates.ts";

const named = ({ tools = "-", reasoning = "-" }) => `${tools} ${reasoning}`;
const chosen = (architecture, template, name = "acme/tuned") => named(chooseParsers({ architecture, template, name }));
const PAST = { past: "<think></think>" };

Deno.test("a fine-tune gets its parsers from its architecture and template, whatever it is called", () => {
  const [deepseek, kimi] = ["<｜tool▁calls▁begin｜>", "<|tool_calls_section_begin|>"];
  const glm = template("<tool_call>…<arg_key>", { opening: "<think>" });
  for (
    const [architecture, text, expected] of [
      ["qwen3", TEMPLATES.jsonThinking, "hermes qwen3"],
      ["qwen3", template("<tool_call>", PAST), "hermes -"],
      ["llama", TEMPLATES.json, "hermes -"],
      ["qwen2", TEMPLATES.jsonThinking, "hermes deepseek_r1"],
      ["qwen3_moe", TEMPLATES.xml, "qwen3_coder -"],
      ["qwen3_5", TEMPLATES.xmlThinking, "qwen3_coder qwen3"],
      ["nemotron_h", TEMPLATES.xmlThinking, "qwen3_coder nemotron_v3"],
      ["step3p5", TEMPLATES.xmlThinking, "step3p5 step3p5"],
      ["mimo_v2", TEMPLATES.xmlThinking, "mimo mimo"],
      ["mimo_v2_flash", TEMPLATES.xmlThinking, "qwen3_coder qwen3"],
      ["glm_moe_dsa", glm, "glm47 glm45"],
      ["bailing_hybrid BailingMoeV3ForCausalLM", glm, "ling3 ling3"],
      ["laguna", glm, "poolside_v1 poolside_v1"],
      ["gemma4", TEMPLATES.gemma4, "gemma4 gemma4"],
      ["llama", TEMPLATES.llama3, "llama3_json -"],
      ["kimi_k2 DeepseekV3ForCausalLM", template(kimi), "kimi_k2 -"],
      ["kimi_k2 DeepseekV3ForCausalLM", template(kimi, PAST), "kimi_k2 kimi_k2"],
      ["deepseek_v3", template(deepseek, PAST), "deepseek_v3 deepseek_r1"],
      ["deepseek_v3", template(deepseek, { ...PAST, opening: "{% if thinking %}" }), "deepseek_v31 deepseek_v3"],
      ["qwen2", template(deepseek, PAST), "- deepseek_r1"],
      ["deepseek_v4", "", "deepseek_v4 deepseek_v4"],
      ["mistral3", template("[TOOL_CALLS]"), "mistral -"],
      ["mistral3", template("[TOOL_CALLS]", { past: "[THINK]" }), "mistral mistral"],
      ["lfm2", template("List of tools: ", PAST), "lfm2 -"],
      ["laguna", "", "- -"],
    ]
  ) assert.equal(chosen(architecture, text), expected, `${architecture}: ${text}`);
});

Deno.test("a name gives no parser that the template does not bear out, and only settles ties", () => {
  assert.equal(chosen("qwen3", TEMPLATES.plain, "acme/Qwen3-8B-chatml"), "- -");
  assert.equal(chosen("qwen3", TEMPLATES.jsonThinking, "Qwen/Qwen3-8B-Base"), "- -");
  assert.equal(chosen("qwen3", TEMPLATES.jsonThinking, "base/tuned"), "hermes qwen3");
  assert.equal(chosen("qwen3_omni_moe", TEMPLATES.jsonThinking, "Qwen/Qwen3-Omni-30B-A3B-Instruct"), "hermes -");
  assert.equal(chosen("lfm2", template("List of tools: ", PAST), "LiquidAI/LFM2.5-1.2B-Thinking"), "lfm2 qwen3");
});

Deno.test("the guess from a name stays what saved plans rely on", () => {
  const expected = {
    "Qwen/Qwen3-8B": "hermes qwen3",
    "/models/Qwen3-4B-Thinking-2507/": "hermes qwen3",
    "Qwen/Qwen3-4B-Instruct-2507": "hermes -",
    "Qwen/Qwen3-Coder-30B-A3B-Instruct-FP8": "qwen3_coder -",
    "Qwen/Qwen3-8B-Base": "- -",
    "Qwen/Qwen3-Embedding-4B": "- -",
    "deepseek-ai/DeepSeek-R1-0528-Qwen3-8B": "- deepseek_r1",
    "openai/gpt-oss-20b": "openai openai_gptoss",
    "meta-llama/Llama-3.1-8B-Instruct": "llama3_json -",
    "meta-llama/Llama-3.1-8B": "- -",
    "zai-org/GLM-5": "- -",
    "qwen3-fans/gpt2": "- -",
  };
  for (const [model, parsers] of Object.entries(expected)) assert.equal(named(parsersByName(model)), parsers, model);
});

Deno.test("a parser that the user chose is not chosen again, and `hf` is never mixed with another", () => {
  const ours = { tools: "hermes", reasoning: "qwen3" };
  const own = ["--tool_call_parser=xlam", "--reasoning-parser", "olmo3"];
  assert.deepEqual(parserArgs(ours, own), ["--enable-auto-tool-choice"]);
  assert.deepEqual(parserArgs(ours, [...own, "--no-enable-auto-tool-choice"]), []);
  assert.deepEqual(parserArgs(ours, ["--tool-call-parser", "hf"]).slice(1), ["--reasoning-parser", "hf"]);
});
