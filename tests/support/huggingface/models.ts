import { TEMPLATES } from "./templates.ts";

/** A config with the entries that decide a model's memory. */
export function dense(family, layers, hidden, heads, kvHeads, length, more = {}) {
  return {
    model_type: family,
    num_hidden_layers: layers,
    hidden_size: hidden,
    num_attention_heads: heads,
    num_key_value_heads: kvHeads,
    max_position_embeddings: length,
    torch_dtype: "bfloat16",
    ...more,
  };
}

const quantised = (method) => ({ quantization_config: { quant_method: method } });
const cycle = (length, kinds) => Array.from({ length }, (_, index) => kinds[index % kinds.length]);

const qwen3 = (layers, hidden, heads, kvHeads, more) =>
  dense("qwen3", layers, hidden, heads, kvHeads, 40_960, {
    head_dim: 128,
    sliding_window: null,
    use_sliding_window: false,
    ...more,
  });

const qwen3Moe = (layers, hidden, heads, more) =>
  qwen3(layers, hidden, heads, 4, { model_type: "qwen3_moe", num_experts: 128, ...quantised("fp8"), ...more });

const qwen25 = (layers, hidden, heads, kvHeads, more) =>
  dense("qwen2", layers, hidden, heads, kvHeads, 32_768, {
    sliding_window: 131_072,
    use_sliding_window: false,
    ...more,
  });

const llama3 = (layers, hidden, heads) =>
  dense("llama", layers, hidden, heads, 8, 131_072, { rope_scaling: { rope_type: "llama3", factor: 8 } });

const gptOss = (layers) =>
  dense("gpt_oss", layers, 2880, 64, 8, 131_072, {
    head_dim: 64,
    sliding_window: 128,
    layer_types: cycle(layers, ["sliding_attention", "full_attention"]),
    rope_scaling: { rope_type: "yarn", factor: 32, original_max_position_embeddings: 4096 },
    ...quantised("mxfp4"),
  });

/** Qwen 3.5 and its successors: three gated delta-net layers to each with attention, a vision tower and an MTP head. */
const qwen35 = (layers, hidden, heads, kvHeads, stateHeads, text, more) => ({
  model_type: "qwen3_5",
  vision_config: { hidden_size: 1152 },
  text_config: dense("qwen3_5_text", layers, hidden, heads, kvHeads, 262_144, {
    head_dim: 256,
    layer_types: cycle(layers, ["linear_attention", "linear_attention", "linear_attention", "full_attention"]),
    linear_conv_kernel_dim: 4,
    linear_key_head_dim: 128,
    linear_num_key_heads: 16,
    linear_num_value_heads: stateHeads,
    linear_value_head_dim: 128,
    mamba_ssm_dtype: "float32",
    mtp_num_hidden_layers: 1,
    ...text,
  }),
  ...more,
});

const qwen27b = (more) => qwen35(64, 5120, 24, 4, 48, { intermediate_size: 17_408 }, more);

const gemma4 = (layers, hidden, heads, kvHeads, window, more) => ({
  model_type: "gemma4",
  vision_config: { hidden_size: 768 },
  text_config: dense("gemma4_text", layers, hidden, heads, kvHeads, 131_072, {
    head_dim: 256,
    global_head_dim: 512,
    sliding_window: window,
    layer_types: cycle(layers, [...Array(5).fill("sliding_attention"), "full_attention"]),
    ...more,
  }),
});

/** The shapes of well-known models, and the size of their checkpoints. A `base` model has no chat template. */
export const MODELS = {
  "Qwen/Qwen2.5-1.5B-Instruct": { weightsGib: 2.88, template: TEMPLATES.json, config: qwen25(28, 1536, 12, 2) },
  "Qwen/Qwen2.5-7B-Instruct": { weightsGib: 14.19, template: TEMPLATES.json, config: qwen25(28, 3584, 28, 4) },
  "Qwen/Qwen2.5-7B-Instruct-AWQ": {
    weightsGib: 5.19,
    template: TEMPLATES.json,
    config: qwen25(28, 3584, 28, 4, quantised("awq")),
  },
  "Qwen/Qwen3-0.6B": { weightsGib: 1.4, template: TEMPLATES.jsonThinking, config: qwen3(28, 1024, 16, 8) },
  "Qwen/Qwen3-4B": { weightsGib: 7.49, template: TEMPLATES.jsonThinking, config: qwen3(36, 2560, 32, 8) },
  "Qwen/Qwen3-4B-Instruct-2507": {
    weightsGib: 7.49,
    template: TEMPLATES.json,
    config: qwen3(36, 2560, 32, 8, { max_position_embeddings: 262_144 }),
  },
  "Qwen/Qwen3-8B": { weightsGib: 15.26, template: TEMPLATES.jsonThinking, config: qwen3(36, 4096, 32, 8) },
  "Qwen/Qwen3-8B-FP8": {
    weightsGib: 8.79,
    template: TEMPLATES.jsonThinking,
    config: qwen3(36, 4096, 32, 8, quantised("fp8")),
  },
  "Qwen/Qwen3-8B-GGUF": { files: { "Qwen3-8B-Q4_K_M.gguf": 5e9, "Qwen3-8B-Q8_0.gguf": 8.7e9 } },
  "Qwen/Qwen3-14B": { weightsGib: 27.51, template: TEMPLATES.jsonThinking, config: qwen3(40, 5120, 40, 8) },
  "Qwen/Qwen3-32B-FP8": {
    weightsGib: 31.96,
    template: TEMPLATES.jsonThinking,
    config: qwen3(64, 5120, 64, 8, quantised("fp8")),
  },
  "Qwen/Qwen3-Coder-30B-A3B-Instruct-FP8": {
    weightsGib: 29.04,
    template: TEMPLATES.xml,
    config: qwen3Moe(48, 2048, 32, { max_position_embeddings: 262_144 }),
  },
  "Qwen/Qwen3-235B-A22B-FP8": { weightsGib: 220.2, template: TEMPLATES.jsonThinking, config: qwen3Moe(94, 4096, 64) },
  "Qwen/Qwen3-Embedding-0.6B": {
    weightsGib: 1.11,
    template: TEMPLATES.jsonThinking,
    files: { "modules.json": "[]" },
    config: qwen3(28, 1024, 16, 8, { max_position_embeddings: 32_768 }),
  },
  "Qwen/Qwen3.5-4B": {
    weightsGib: 8.68,
    template: TEMPLATES.xmlThinking,
    config: qwen35(32, 2560, 16, 4, 32, { intermediate_size: 9216 }),
  },
  "Qwen/Qwen3.6-27B-FP8": { weightsGib: 28.75, template: TEMPLATES.xmlThinking, config: qwen27b(quantised("fp8")) },
  "Qwen/Qwen3.6-35B-A3B-FP8": {
    weightsGib: 34.9,
    template: TEMPLATES.xmlThinking,
    config: qwen35(40, 2048, 16, 2, 32, { num_experts: 256, moe_intermediate_size: 512 }, quantised("fp8")),
  },
  "Qwen/Qwen3.8-27B": { weightsGib: 51.75, template: TEMPLATES.xmlThinking, config: qwen27b() },
  "Qwen/Qwen3.8-27B-FP8": { weightsGib: 28.75, template: TEMPLATES.xmlThinking, config: qwen27b(quantised("fp8")) },
  "RadixArk/Qwen3.8-Flash-Next-NVFP4": {
    weightsGib: 126,
    template: TEMPLATES.xmlThinking,
    config: qwen35(48, 2560, 24, 2, 48, {
      model_type: "qwen4_exp_text",
      num_experts: 512,
      moe_intermediate_size: 640,
      indexer_head_dim: 128,
      indexer_compress_ratio: 4,
      ple_layer_ids: [2],
      ple_embed_dim: 2560,
      ple_embedding_dtype: "float8_e4m3fn",
      ngram_vocab_size_base: 20_000_000,
    }, { model_type: "qwen4_exp", ...quantised("modelopt") }),
  },
  "google/gemma-4-E4B-it": {
    weightsGib: 14.89,
    template: TEMPLATES.gemma4,
    config: gemma4(42, 2560, 8, 2, 512, { attention_k_eq_v: false, num_kv_shared_layers: 18 }),
  },
  "google/gemma-4-26B-A4B": {
    weightsGib: 48.07,
    base: true,
    config: gemma4(30, 2816, 16, 8, 1024, { attention_k_eq_v: true, num_global_key_value_heads: 2 }),
  },
  "openai/whisper-large-v3-turbo": {
    weightsGib: 1.51,
    base: true,
    config: {
      model_type: "whisper",
      is_encoder_decoder: true,
      d_model: 1280,
      num_hidden_layers: 32,
      decoder_layers: 4,
      decoder_attention_heads: 20,
      max_source_positions: 1500,
      max_target_positions: 448,
    },
  },
  "meta-llama/Llama-3.1-8B-Instruct": {
    weightsGib: 14.96,
    template: TEMPLATES.llama3,
    gated: true,
    config: llama3(32, 4096, 32),
  },
  "meta-llama/Llama-3.3-70B-Instruct": {
    weightsGib: 131.42,
    template: TEMPLATES.llama3,
    gated: true,
    config: llama3(80, 8192, 64),
  },
  "openai/gpt-oss-20b": { weightsGib: 12.82, config: gptOss(24), files: { "original/model.safetensors": 13.8e9 } },
  "openai/gpt-oss-120b": { weightsGib: 60.77, config: gptOss(36) },
  "google/gemma-3-4b-it": {
    weightsGib: 8.01,
    gated: true,
    config: {
      model_type: "gemma3",
      vision_config: { hidden_size: 1152 },
      text_config: {
        model_type: "gemma3_text",
        hidden_size: 2560,
        num_hidden_layers: 34,
        sliding_window: 1024,
        rope_scaling: { rope_type: "linear", factor: 8 },
      },
    },
  },
  "deepseek-ai/DeepSeek-V3": {
    weightsGib: 641.3,
    config: dense("deepseek_v3", 61, 7168, 128, 128, 163_840, {
      kv_lora_rank: 512,
      qk_rope_head_dim: 64,
      v_head_dim: 128,
      ...quantised("fp8"),
    }),
  },
  "ai21labs/Jamba-v0.1": {
    weightsGib: 96.06,
    config: dense("jamba", 32, 4096, 32, 8, 262_144, {
      attn_layer_period: 8,
      attn_layer_offset: 4,
      mamba_d_state: 16,
      mamba_d_conv: 4,
      mamba_expand: 2,
    }),
  },
  "nvidia/Llama-3_3-Nemotron-Super-49B-v1": {
    weightsGib: 92.9,
    config: dense("nemotron-nas", 80, 8192, 64, null, 131_072, { block_configs: [{ attention: { no_op: true } }] }),
  },
  "distilbert/distilgpt2": {
    weightsGib: 0.3286,
    dtype: "F32",
    base: true,
    config: { model_type: "gpt2", n_layer: 6, n_head: 12, n_embd: 768, n_positions: 1024 },
  },
};
