/** Reads what Mamba, linear-attention and convolution layers keep for each request, however long it is. */
import type { TextConfig } from "./config.ts";

export interface State {
  layers: number;
  /** The values in one layer's summary of all that it has read. */
  summary: number;
  is32Bit: boolean;
  /** The values of the last few inputs, which a short convolution needs. They take 16 bits. */
  recent: number;
  /** Whether prefix caching keeps one more copy, from the end of the prompt. */
  checkpoints: boolean;
}

/** @throws {UnknownShape} Rather than guess. */
export function readState(config: TextConfig, layers: number): State {
  const is32Bit = (config.get("mamba_ssm_dtype") ?? config.get("mamba_ssm_cache_dtype")) === "float32";
  return { layers, is32Bit, checkpoints: false, ...readSizes(config) };
}

type Sizes = Pick<State, "summary" | "recent"> & Partial<State>;

function readSizes(config: TextConfig): Sizes {
  if (config.get("linear_key_head_dim")) return gatedDeltaNet(config);
  if (config.get("linear_attn_config")) return kimiDelta(config.part("linear_attn_config"));
  if (config.get("linear_head_dim")) return kimiDelta(config, "linear_");
  if (config.get("short_conv_kernel_size")) return kimiDelta(config);
  if (config.get("layer_group_size")) {
    return { summary: config.require("num_attention_heads") * config.require("head_dim") ** 2, recent: 0 };
  }
  const kernel = config.count("conv_L_cache");
  return kernel ? { summary: 0, recent: config.require("conv_dim", "hidden_size") * (kernel - 1) } : mamba(config);
}

function gatedDeltaNet(config: TextConfig): Sizes {
  const keyDim = config.require("linear_key_head_dim");
  const keys = config.require("linear_num_key_heads") * keyDim;
  const values = config.require("linear_num_value_heads") * config.require("linear_value_head_dim");
  return { summary: values * keyDim, recent: (2 * keys + values) * (config.require("linear_conv_kernel_dim") - 1) };
}

/** @param prefix `transformers` saves these entries under longer names. */
function kimiDelta(config: TextConfig, prefix = ""): Sizes {
  const headDim = config.require(`${prefix}head_dim`);
  const width = config.require(`${prefix}num_heads`, "num_attention_heads") * headDim;
  const recent = 3 * width * (config.require("short_conv_kernel_size", "linear_conv_kernel_dim") - 1);
  return { summary: width * headDim, recent, is32Bit: true, checkpoints: true };
}

/** Mamba-2 differs from Mamba in having groups. */
function mamba(config: TextConfig): Sizes {
  const stateSize = config.require("mamba_d_state", "ssm_state_size", "state_size");
  const width = config.size("mamba_num_heads") * config.size("mamba_head_dim") || config.size("mamba_d_ssm") ||
    config.require("mamba_expand", "expand") * config.require("hidden_size");
  const groups = config.size("n_groups", "mamba_n_groups", "mamba_ngroups");
  const recent = (width + 2 * groups * stateSize) * (config.require("mamba_d_conv", "conv_kernel") - 1);
  return { summary: width * stateSize, recent, checkpoints: groups > 0 };
}
