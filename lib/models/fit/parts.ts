/** Sizes the parts of a model that are not simply loaded from the checkpoint onto the GPUs. */
import type { JsonObject } from "../../../proxy/formats/json.ts";
import { TextConfig } from "./config.ts";
import { quantizationOf } from "./quantization.ts";

export interface Parts {
  /** N-gram tables, which vLLM keeps in the container's own memory. */
  hostBytes: number;
  /** The layers that guess further tokens (MTP), and their size. */
  headLayers: number;
  headBytes: number;
  /** The values in a LoRA adapter of rank 1: those that every GPU holds, and those that GPUs share. */
  adapter: { copied: number; split: number };
}

/** No real prediction head is a larger share of its checkpoint. */
const MAX_HEAD_SHARE = 0.1;

/** Whether some of the checkpoint stays off the GPU, even if we cannot tell how much. */
export function hasHostTables(json: JsonObject): boolean {
  const config = new TextConfig(json);
  return ["ple_layer_ids", "engram_layer_ids"].some((key) => config.get(key));
}

export function readParts(json: JsonObject, weightBytes: number): Parts {
  const config = new TextConfig(json);
  const hidden = config.size("hidden_size", "n_embd", "d_model");
  const experts = config.size("num_experts", "n_routed_experts", "num_local_experts", "moe_num_experts");
  const feedForward = (experts && config.size("moe_intermediate_size")) || config.size("intermediate_size") ||
    4 * hidden;
  const matrices = { attention: 4, feedForward: 3 * (experts || 1) };
  // Each matrix of a layer has the hidden size on one side. This is the sum of their other sides.
  const widths = matrices.attention * hidden + matrices.feedForward * feedForward;
  const layers = config.size("num_hidden_layers", "n_layer", "n_layers", "num_layers", "decoder_layers") ||
    (config.list("layers_block_type")?.length ?? 0);

  // Other methods leave tables and prediction heads in 16 bits.
  const bytesPerValue = quantizationOf(json)?.method === "fp8" ? 1 : 2;
  const hostBytes = tableBytes(config, bytesPerValue, weightBytes);
  const headLayers = config.size("mtp_num_hidden_layers", "num_nextn_predict_layers");
  return {
    hostBytes,
    headLayers,
    headBytes: Math.min(headLayers * hidden * widths * bytesPerValue, (weightBytes - hostBytes) * MAX_HEAD_SHARE),
    adapter: {
      copied: layers * (matrices.attention + matrices.feedForward) * hidden,
      split: layers * widths + 2 * config.size("vocab_size"),
    },
  };
}

/**
 * Checkpoints do not all say how their tables are stored. This takes the widest type that leaves room in the files for
 * the experts, which are the bulk of the rest and take at least 4 bits a value.
 */
function tableBytes(config: TextConfig, usualBytes: number, weightBytes: number): number {
  const product = (...keys: string[]): number => keys.reduce((total, key) => total * config.size(key), 1);
  const values = (config.list("ple_layer_ids")?.length ?? 0) * product("ngram_vocab_size_base", "ple_embed_dim");
  const expertBytes = 3 * product("num_hidden_layers", "num_experts", "hidden_size", "moe_intermediate_size") / 2;
  const widest = config.get("ple_embedding_dtype") === "float8_e4m3fn" ? 1 : usualBytes;
  return values * ([widest, 1, 0.5].find((bytes) => values * bytes + expertBytes < weightBytes) ?? 0);
}
