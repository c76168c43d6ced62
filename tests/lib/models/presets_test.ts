import assert from "node:assert/strict";
import { firstThatWorks, listOffers } from "../../../lib/models/fit/offers.ts";
import { findPreset, parserArgs, PRESETS } from "../../../lib/models/presets.ts";
import { MODELS } from "../../support/huggingface/models.ts";
import { questionAbout } from "./fit/support.ts";

Deno.test("every preset clearly fits its GPU, which is the cheapest that it fits", () => {
  for (const { model, gpu, context, gated } of PRESETS) {
    const offer = firstThatWorks(listOffers(questionAbout(model, context)));
    assert.deepEqual([offer.gpu, offer.verdict, gated], [gpu, "fits", MODELS[model].gated ?? false], model);
    assert.ok(parserArgs(model).includes("--tool-call-parser"), model);
    assert.equal(findPreset(model.toUpperCase()).model, model);
  }
});

Deno.test("parsers follow the family, and a model that never thinks aloud gets none for reasoning", () => {
  const parsers = (model) => parserArgs(model).filter((arg) => !arg.startsWith("--")).join(" ");
  const expected = {
    "Qwen/Qwen3-8B": "hermes qwen3",
    "/models/Qwen3-4B-Thinking-2507/": "hermes qwen3",
    "Qwen/Qwen3-4B-Instruct-2507": "hermes",
    "Qwen/Qwen3-Coder-30B-A3B-Instruct-FP8": "qwen3_coder",
    "Qwen/Qwen3-8B-Base": "",
    "Qwen/Qwen3-Embedding-4B": "",
    "deepseek-ai/DeepSeek-R1-0528-Qwen3-8B": "deepseek_r1",
    "openai/gpt-oss-20b": "openai openai_gptoss",
    "meta-llama/Llama-3.1-8B-Instruct": "llama3_json",
    "meta-llama/Llama-3.1-8B": "",
    "qwen3-fans/gpt2": "",
  };
  assert.deepEqual(Object.fromEntries(Object.keys(expected).map((model) => [model, parsers(model)])), expected);
});

Deno.test("a parser that the user chose is not chosen again", () => {
  const own = ["--tool_call_parser=hf", "--reasoning-parser", "hf"];
  assert.deepEqual(parserArgs("Qwen/Qwen3-8B", own), ["--enable-auto-tool-choice"]);
  assert.deepEqual(parserArgs("Qwen/Qwen3-8B", [...own, "--no-enable-auto-tool-choice"]), []);
});
