import assert from "node:assert/strict";
import { adviseOn, explainVerdict } from "../../../../lib/models/fit/explain.ts";
import { GIB } from "../../../../lib/models/fit/memory.ts";
import { describeModel } from "../../../../lib/models/fit/model.ts";
import { offerFor } from "../../../../lib/models/fit/offers.ts";
import { readShape } from "../../../../lib/models/fit/shape.ts";
import { engineSettings } from "../../../../lib/models/fit/vllm_flags.ts";
import { dense, MODELS } from "../../../support/huggingface/models.ts";
import { estimateOf, questionAbout } from "./support.ts";

const QWEN = "Qwen/Qwen3.8-27B-FP8";
const FLASH = "RadixArk/Qwen3.8-Flash-Next-NVFP4";
const small = (family, more) => dense(family, 8, 1024, 8, 2, 65_536, more);
const withText = (id, more) => {
  const { config, weightsGib } = MODELS[id];
  return { weightsGib, config: { ...config, text_config: { ...config.text_config, ...more } } };
};

/** Each kind of layer as `layers×heads×values`, then the state as `layers×(summary+recent)`. */
function layersOf(config) {
  const { attention, state } = readShape(config);
  return [
    ...attention.map(({ keeps, layers, heads, values }) => `${keeps} ${layers}×${heads}×${values}`),
    ...state ? [`state ${state.layers}×(${state.summary}+${state.recent})`] : [],
  ].join(", ");
}

Deno.test("each family's way of describing its layers is read", () => {
  const mamba2 = { mamba_d_state: 16, mamba_expand: 2, mamba_d_conv: 4, mamba_n_groups: 1 };
  const nemotron = { ssm_state_size: 128, mamba_num_heads: 4, mamba_head_dim: 64, n_groups: 8, conv_kernel: 4 };
  const latent = { kv_lora_rank: 512, qk_rope_head_dim: 64, head_dim: 128 };
  const kimi = { full_attn_layers: [4, 8], num_heads: 2, head_dim: 128, short_conv_kernel_size: 4 };
  const mimo = { head_dim: 192, v_head_dim: 128, swa_num_key_value_heads: 4, attention_chunk_size: 128 };
  const gemma = { layer_types: [...Array(7).fill("sliding_attention"), "full_attention"], sliding_window: 512 };
  const [window, global] = ["window 7×2×256", { global_head_dim: 512, num_global_key_value_heads: 1 }];
  for (
    const [config, expected] of [
      [MODELS["google/gemma-4-E4B-it"].config, "window 20×2×512, all 4×2×1024"],
      [small("gemma4", { ...gemma, ...global, attention_k_eq_v: true }), `${window}, all 1×1×1024`],
      [small("gemma4", { ...gemma, ...global, attention_k_eq_v: false }), `${window}, all 1×2×1024`],
      [small("gemma4", { ...gemma, per_layer_config: { "07": { head_dim: 512 } } }), `${window}, all 1×2×1024`],
      [small("llama4_text", { attention_chunk_size: 8192 }), "chunk 6×2×256, all 2×2×256"],
      [
        small("mimo_v2", { ...mimo, sliding_window: 128, hybrid_layer_pattern: [0, 1, 1, 1, 1, 1, 1, 1] }),
        "all 1×2×320, window 7×4×320",
      ],
      [small("step3p5", { num_key_value_heads: null, num_attention_groups: 4 }), "all 8×4×256"],
      [small("minimax_m2", { attn_type_list: Array(8).fill(1) }), "all 8×2×256"],
      [small("nemotron_h", { ...nemotron, hybrid_override_pattern: "ME-M*EME" }), "all 1×2×256, state 3×(32768+6912)"],
      [
        small("nemotron_h", { ...nemotron, num_hidden_layers: null, layers_block_type: ["mamba", "moe", "attention"] }),
        "all 1×2×256, state 1×(32768+6912)",
      ],
      [MODELS["ai21labs/Jamba-v0.1"].config, "all 4×8×256, state 28×(131072+24576)"],
      [small("granitemoehybrid", { ...mamba2, layer_types: Array(8).fill("attention") }), "all 8×2×256"],
      [small("zamba2", { attention_head_dim: 160, kv_channels: 80 }), "all 8×2×320"],
      [small("falcon_h1", mamba2), "all 8×2×256, state 8×(32768+6240)"],
      [
        { model_type: "mamba", n_layer: 4, hidden_size: 64, expand: 2, state_size: 16, conv_kernel: 4 },
        "state 4×(2048+384)",
      ],
      [small("lfm2", { full_attn_idxs: [2, 5], conv_L_cache: 3 }), "all 2×2×256, state 6×(0+2048)"],
      [small("kimi_linear", { ...latent, linear_attn_config: kimi }), "all 2×1×576, state 6×(32768+2304)"],
      [small("bailing_hybrid", { ...latent, layer_group_size: 4 }), "all 2×1×576, state 6×(131072+0)"],
      [MODELS["openai/whisper-large-v3-turbo"].config, "all 4×20×128, input 4×20×128"],
      [{ thinker_config: { text_config: small("qwen3_asr_text") } }, "all 8×2×256"],
      [small("bert"), ""],
    ]
  ) assert.equal(layersOf(config), expected);
});

Deno.test("sparse attention adds its index, and is in doubt on GPUs that its kernels are not for", () => {
  const { config } = MODELS["deepseek-ai/DeepSeek-V3"];
  const sparse = (more) => ({ config: { ...config, index_topk: 2048, index_head_dim: 128, ...more } });
  const on = (gpu, more) => estimateOf(sparse(more), gpu, 1024);
  assert.equal(on("H200").kvBytesPerToken, 61 * (1152 + 132));
  assert.equal(on("H200", { indexer_types: ["full", "shared"] }).kvBytesPerToken, 61 * (1152 + 66));
  assert.deepEqual([on("H200").verdict, on("A100-80GB").verdict], ["fits", "tight"]);

  const compressed = { head_dim: 512, index_head_dim: 128, index_topk: 512, sliding_window: 128 };
  const v4 = { config: small("deepseek_v4", { ...compressed, compress_ratios: [0, 0, 4, 128, 4, 128, 4, 0] }) };
  const need = (context) => estimateOf(v4, "H200", context).requestBytes;
  assert.equal((need(65_536) - need(32_768)) / 32_768, 3 * 179 + 2 * 5);
});

Deno.test("a checkpoint that brings an 8-bit cache halves it, unless told otherwise", () => {
  const perToken = (quantization_config, args) =>
    estimateOf({ config: small("llama", { quantization_config }) }, "H100", 1024, args).kvBytesPerToken;
  const scheme = { quant_method: "compressed-tensors", kv_cache_scheme: { num_bits: 8, type: "float" } };
  assert.equal(perToken({ ...scheme, kv_cache_scheme: null }), 8192);
  assert.equal(perToken(scheme), 4096);
  assert.equal(perToken({ producer: { name: "modelopt" }, quantization: { kv_cache_quant_algo: "FP8" } }), 4096);
  assert.equal(perToken(scheme, ["--kv-cache-dtype", "bfloat16"]), 8192);
  assert.throws(() => perToken(scheme, ["--kv-cache-dtype", "nvfp4"]), /does not cover vLLM's --kv-cache-dtype/);
});

Deno.test("too few state blocks is a no, with advice that works", () => {
  const on = (context, ...args) => offerFor({ type: "L40S", count: 1 }, questionAbout(QWEN, context, args));
  const crowded = on(8192, "--max-num-seqs", "256");
  assert.deepEqual([crowded.verdict, crowded.fits, crowded.maxContext], ["no", false, 0]);
  assert.match(
    explainVerdict("It", crowded),
    /a block of cache for each of 256 requests, and there is room for about 19\d/,
  );
  for (const eager of ["--enforce-eager", "-O1"]) assert.equal(on(8192, "--max-num-seqs=256", eager).verdict, "fits");

  const args = ["--max-num-seqs", "256"];
  const advice = adviseOn(on(262_144, ...args), questionAbout(QWEN, 262_144, args));
  const [, context, sequences] = /--context (\d+) -- --max-num-seqs (\d+)/.exec(advice);
  assert.equal(on(Number(context), "--max-num-seqs", sequences).verdict, "fits");
});

Deno.test("n-gram tables stay off the GPU, and their memory is in the price", () => {
  const offer = offerFor({ type: "RTX-PRO-6000", count: 1 }, questionAbout(FLASH, 131_072));
  assert.deepEqual([offer.fits, (offer.hostBytes / GIB).toFixed(1)], [true, "47.7"]);
  assert.ok(offer.usdPerHour > offerFor(offer.gpu, questionAbout(QWEN, 1024)).usdPerHour + 0.3);
  assert.equal(estimateOf(FLASH, "H100", 1024).verdict, "no");

  const unlabelled = (weightsGib) =>
    estimateOf({ ...withText(FLASH, { ple_embedding_dtype: null }), weightsGib }, "B200", 1024).hostBytes / 51.2e9;
  assert.deepEqual([174, 126, 102].map(unlabelled), [2, 1, 0.5]);
});

Deno.test("a prediction head counts only with speculation, and a fit that rests on leaving it out is not clear", () => {
  const [plain, guessing] = [[], ["--spec-method", "mtp", "--spec-tokens", "3"]]
    .map((args) => estimateOf(FLASH, "B200", 1024, args));
  assert.equal(((guessing.weightBytes - plain.weightBytes) / GIB).toFixed(1), "4.8");
  assert.equal(guessing.kvBytesPerToken / plain.kvBytesPerToken, 13 / 12);
  assert.ok(guessing.requestBytes > 2 * plain.requestBytes);

  const few = ["--max-num-seqs", "16"];
  const near = estimateOf(FLASH, "RTX-PRO-6000", 131_072, few);
  assert.ok(near.requestBytes < near.poolBytes - near.overheadBytes / 2);
  assert.equal(near.verdict, "tight");
  assert.match(explainVerdict("It", near), /prediction head/);
});

Deno.test("speculation is read in each of vLLM's spellings", () => {
  const read = (...args) => engineSettings(args).speculation;
  const head = { tokens: 3, usesHead: true, draft: undefined };
  assert.deepEqual(read("-sc", '{"method": "mtp", "num_speculative_tokens": 3}'), head);
  assert.deepEqual(read("--speculative_config.method=mtp", "-sc.num_speculative_tokens", "3"), head);
  assert.deepEqual(read("--spec-method", "ngram", "--spec-tokens=3"), { ...head, usesHead: false });
  assert.deepEqual(read("--spec-model", "a/b", "--spec-tokens=3"), { tokens: 3, usesHead: false, draft: "a/b" });
  assert.equal(read("--max-num-seqs", "3"), undefined);
});

Deno.test("a draft model that could not be read gives no answer", () => {
  const metadata = { config: MODELS["Qwen/Qwen3-8B"].config, weightBytes: GIB };
  assert.match(describeModel(metadata, engineSettings(["--spec-model", "./draft"])).message, /draft model "\.\/draft"/);
});

Deno.test("adapters take room by their number and rank", () => {
  const weights = (...args) => estimateOf("Qwen/Qwen3-8B", "L4", 1024, args).weightBytes;
  const one = weights("--enable-lora") - weights();
  // An adapter of rank 16 on all of this model's matrices has 43.6 million values.
  assert.ok(one > 2 * 43.6e6 && one < 1.25 * 2 * 43.6e6, `${one}`);
  assert.equal(Math.round((weights("--enable-lora", "--max-loras=4", "--max-lora-rank=64") - weights()) / one), 16);
  assert.equal(weights("--max-loras=4"), weights());
});
