import assert from "node:assert/strict";
import { formatGpu } from "../../../../lib/cost/gpus.ts";
import { GIB } from "../../../../lib/models/fit/memory.ts";
import { firstThatWorks, listOffers } from "../../../../lib/models/fit/offers.ts";
import { engineSettings } from "../../../../lib/models/fit/vllm_flags.ts";
import { dense, MODELS } from "../../../support/huggingface/models.ts";
import { estimateOf, questionAbout } from "./support.ts";

const perToken = (source, gpu = "L4", args = []) => estimateOf(source, gpu, 1024, args).kvBytesPerToken;
const cheapest = (source, context) => firstThatWorks(listOffers(questionAbout(source, context)));

Deno.test("a token's cache follows the KV heads and an explicit head_dim, and not the experts", () => {
  assert.equal(perToken("distilbert/distilgpt2"), 18_432);
  assert.equal(perToken("meta-llama/Llama-3.1-8B-Instruct"), 131_072);
  assert.equal(perToken("Qwen/Qwen3-4B"), 147_456);
  assert.equal(perToken("Qwen/Qwen3-4B", "L4", ["--kv_cache_dtype=fp8_e4m3"]), 73_728);
  assert.equal(perToken("Qwen/Qwen3-235B-A22B-FP8"), 192_512);
  assert.equal(perToken({ config: dense("falcon", 32, 4544, 71, 71, 2048, { multi_query: true }) }), 8192);
});

Deno.test("GPUs share KV heads down to one each, and each holds all of an MLA latent", () => {
  assert.deepEqual([2, 4, 8].map((n) => perToken("Qwen/Qwen3-235B-A22B-FP8", `H100:${n}`)), [96_256, 48_128, 48_128]);
  assert.deepEqual(["H200", "H200:8"].map((gpu) => perToken("deepseek-ai/DeepSeek-V3", gpu)), [70_272, 70_272]);
});

Deno.test("a count that does not divide the heads is refused, and never offered", () => {
  const qwen = "Qwen/Qwen2.5-7B-Instruct";
  assert.match(estimateOf(qwen, "H100:8", 1024).obstacle, /28 attention heads do not divide among 8/);
  assert.match(estimateOf(qwen, "H100:7", 1024).obstacle, /4 KV heads do not divide among 7/);
  assert.equal(estimateOf(qwen, "H100:8", 1024).maxContext, 0);
  assert.equal(estimateOf(qwen, "H100:8", 1024, ["-tp", "4"]).verdict, "fits");
  assert.match(estimateOf(qwen, "H100:2", 1024, ["-tp", "4"]).obstacle, /asks for 4 GPUs/);

  const offers = listOffers(questionAbout({ config: dense("llama", 32, 4544, 71, 71, 2048), weightsGib: 30 }, 1024));
  assert.deepEqual(new Set(offers.map(({ gpu }) => gpu.count)), new Set([1]));
});

Deno.test("sliding layers stop growing past their window", () => {
  const growth = (source) =>
    (estimateOf(source, "L4", 32_768).requestBytes - estimateOf(source, "L4", 16_384).requestBytes) / 16_384;
  const windowed = (family, more) => ({
    config: dense(family, 32, 4096, 32, 8, 32_768, { sliding_window: 4096, ...more }),
  });
  const layer = 4096;
  assert.equal(growth(windowed("mistral")), 0);
  assert.equal(growth(windowed("mistral", { sliding_window: null })), 32 * layer);
  assert.equal(growth(windowed("gemma2")), 16 * layer);
  // The 20 full layers are padded to two groups of 12, which is the number of sliding ones.
  assert.equal(growth(windowed("qwen2", { max_window_layers: 20, use_sliding_window: true })), 24 * layer);
  assert.equal(growth(windowed("qwen2", { max_window_layers: 20, use_sliding_window: false })), 32 * layer);
  assert.equal(growth(windowed("qwen2", { max_window_layers: 20 })), 32 * layer);
  assert.equal(growth("google/gemma-3-4b-it"), 5 * layer);
  assert.equal(growth("openai/gpt-oss-20b"), 12 * 2048);
});

Deno.test("a nested text_config is read, and a vision tower adds overhead unless it is left out", () => {
  const overhead = (args) => estimateOf("google/gemma-3-4b-it", "L4", 8192, args).overheadBytes / GIB;
  assert.deepEqual([overhead([]), overhead(["--language-model-only"])], [2.5, 1.5]);
  assert.equal(questionAbout("google/gemma-3-4b-it").model.shape.maxContext, 131_072);
});

Deno.test("a T4 has no bfloat16, so Gemma doubles, and some quantisations do not run", () => {
  const [t4, l4] = ["T4", "L4"].map((gpu) => estimateOf("google/gemma-3-4b-it", gpu, 8192));
  assert.deepEqual([t4.weightBytes, t4.kvBytesPerToken], [2 * l4.weightBytes, 2 * l4.kvBytesPerToken]);
  assert.deepEqual([t4.verdict, l4.verdict], ["no", "fits"]);
  assert.match(estimateOf("google/gemma-3-4b-it", "L4", 1024, ["--dtype", "half"]).obstacle, /do not run in float16/);
  assert.match(estimateOf("Qwen/Qwen3-0.6B", "T4", 1024, ["--dtype", "bfloat16"]).obstacle, /T4 has no bfloat16/);
  assert.match(estimateOf("openai/gpt-oss-20b", "T4:4", 1024).obstacle, /mxfp4 needs a newer GPU/);
  assert.equal(estimateOf("Qwen/Qwen3-8B-FP8", "T4", 1024).verdict, "tight");
  assert.equal(formatGpu(cheapest("Qwen/Qwen3-8B-FP8", 1024).gpu), "L4");
});

Deno.test("the longest context is the last that fits, and the model's own length caps it", () => {
  const { maxContext, safeContext, requests } = estimateOf("Qwen/Qwen3-8B", "L4", 8192);
  const at = (context) => estimateOf("Qwen/Qwen3-8B", "L4", context);
  assert.equal(requests, 3);
  assert.deepEqual([at(maxContext).fits, at(maxContext + 1).fits], [true, false]);
  assert.deepEqual([at(safeContext).verdict, at(safeContext + 1).verdict], ["fits", "tight"]);
  assert.equal(estimateOf("Qwen/Qwen3-8B", "H100", 8192).maxContext, 40_960);
  assert.match(estimateOf("Qwen/Qwen3-8B", "H100", 40_961).obstacle, /at most 40,960 tokens/);
  const longer = ["--hf-overrides", '{"max_position_embeddings": 131072}'];
  assert.equal(estimateOf("Qwen/Qwen3-8B", "H100", 131_072, longer).verdict, "fits");
});

Deno.test("only the rope scalings that vLLM multiplies by stretch the length", () => {
  const length = (type) =>
    questionAbout({ config: dense("llama", 2, 64, 2, 2, 4096, { rope_scaling: { type, factor: 4 } }) }).model.shape
      .maxContext;
  assert.deepEqual(["linear", "dynamic", "llama3", "yarn"].map(length), [16_384, 16_384, 4096, 4096]);
});

Deno.test("the cheapest fit may be several small GPUs, or nothing", () => {
  assert.equal(estimateOf("meta-llama/Llama-3.3-70B-Instruct", "H100", 1024).verdict, "no");
  assert.equal(formatGpu(cheapest("meta-llama/Llama-3.3-70B-Instruct", 8192).gpu), "A100-80GB:2");
  assert.equal(formatGpu(cheapest("deepseek-ai/DeepSeek-V3", 8192).gpu), "H200:8");
  assert.deepEqual(cheapest("Qwen/Qwen3-14B", 8192).gpu, { type: "L4", count: 2 });
  assert.equal(cheapest("Qwen/Qwen3-14B", 8192).usdPerHour, 1.9506);
  assert.equal(cheapest({ ...MODELS["Qwen/Qwen3-8B"], weightsGib: 4000 }, 1024), undefined);
});

Deno.test("vLLM's arguments are read as vLLM reads them, and nonsense is left to it", () => {
  const args = "--gpu-memory-utilization 0.5 --gpu_memory_utilization=0.8 --max-model-len 32K --max-num-seqs x -tp -1";
  const { utilization, context, maxSequences, tensorParallel } = engineSettings(args.split(" "));
  assert.deepEqual([utilization, context, maxSequences, tensorParallel], [0.8, 32_768, 150, undefined]);
  assert.throws(
    () => questionAbout("Qwen/Qwen3-8B", 1, ["-pp", "2"]),
    /does not cover vLLM's --pipeline-parallel-size/,
  );
});
