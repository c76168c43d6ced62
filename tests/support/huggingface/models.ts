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

/** The shapes of well-known models, and the size of their checkpoints. A `base` model has no chat template. */
export const MODELS = {
  "Qwen/Qwen2.5-1.5B-Instruct": { weightsGib: 2.88, config: qwen25(28, 1536, 12, 2) },
  "Qwen/Qwen2.5-7B-Instruct": { weightsGib: 14.19, config: qwen25(28, 3584, 28, 4) },
  "Qwen/Qwen2.5-7B-Instruct-AWQ": { weightsGib: 5.19, config: qwen25(28, 3584, 28, 4, quantised("awq")) },
  "Qwen/Qwen3-0.6B": { weightsGib: 1.4, config: qwen3(28, 1024, 16, 8) },
  "Qwen/Qwen3-4B": { weightsGib: 7.49, config: qwen3(36, 2560, 32, 8) },
  "Qwen/Qwen3-4B-Instruct-2507": {
    weightsGib: 7.49,
    config: qwen3(36, 2560, 32, 8, { max_position_embeddings: 262_144 }),
  },
  "Qwen/Qwen3-8B": { weightsGib: 15.26, config: qwen3(36, 4096, 32, 8) },
  "Qwen/Qwen3-8B-FP8": { weightsGib: 8.79, config: qwen3(36, 4096, 32, 8, quantised("fp8")) },
  "Qwen/Qwen3-8B-GGUF": { files: { "Qwen3-8B-Q4_K_M.gguf": 5e9, "Qwen3-8B-Q8_0.gguf": 8.7e9 } },
  "Qwen/Qwen3-14B": { weightsGib: 27.51, config: qwen3(40, 5120, 40, 8) },
  "Qwen/Qwen3-32B-FP8": { weightsGib: 31.96, config: qwen3(64, 5120, 64, 8, quantised("fp8")) },
  "Qwen/Qwen3-Coder-30B-A3B-Instruct-FP8": {
    weightsGib: 29.04,
    config: qwen3Moe(48, 2048, 32, { max_position_embeddings: 262_144 }),
  },
  "Qwen/Qwen3-235B-A22B-FP8": { weightsGib: 220.2, config: qwen3Moe(94, 4096, 64) },
  "Qwen/Qwen3.8-27B-FP8": {
    weightsGib: 28.75,
    config: {
      model_type: "qwen3_5",
      vision_config: { hidden_size: 1152 },
      text_config: dense("qwen3_5_text", 64, 5120, 24, 4, 262_144, {
        head_dim: 256,
        layer_types: cycle(64, ["linear_attention", "linear_attention", "linear_attention", "full_attention"]),
        linear_conv_kernel_dim: 4,
        linear_key_head_dim: 128,
        linear_num_key_heads: 16,
        linear_num_value_heads: 48,
        linear_value_head_dim: 128,
        mamba_ssm_dtype: "float32",
      }),
      ...quantised("fp8"),
    },
  },
  "meta-llama/Llama-3.1-8B-Instruct": { weightsGib: 14.96, gated: true, config: llama3(32, 4096, 32) },
  "meta-llama/Llama-3.3-70B-Instruct": { weightsGib: 131.42, gated: true, config: llama3(80, 8192, 64) },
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
    config: dense("jamba", 32, 4096, 32, 8, 262_144, { attn_layer_period: 8, mamba_d_state: 16 }),
  },
  "distilbert/distilgpt2": {
    weightsGib: 0.3286,
    dtype: "F32",
    base: true,
    config: { model_type: "gpt2", n_layer: 6, n_head: 12, n_embd: 768, n_positions: 1024 },
  },
};
