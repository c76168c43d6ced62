/** Reads what a model's attention layers keep for each token. */
import { isObject, type JsonObject } from "../../../proxy/formats/json.ts";
import { type TextConfig, unknownLayer, UnknownShape } from "./config.ts";
import type { LayerKind } from "./layers.ts";

/** Layers whose caches are alike. */
export interface Attention {
  layers: number;
  /**
   * Which tokens they keep: all, the last `span`, those of the present chunk of `span`, or the encoder's. `scratch` is
   * a window of working values rather than of keys.
   */
  keeps: "all" | "window" | "chunk" | "input" | "scratch";
  span?: number;
  /** GPUs share these, down to one each. A latent (MLA) counts as one head, so every GPU holds all of it. */
  heads: number;
  /** What a head keeps for a token: its key and its value together. */
  values: number;
  /** What a token takes besides, on every GPU and whatever the cache's type. Sparse attention's index is such. */
  fixedBytes?: number;
}

/** An 8-bit index has a 4-byte scale for each 128 values. */
const INDEX_BYTES_PER_VALUE = 1 + 4 / 128;

/** What DeepSeek V4 keeps for a token, or for a compressed run of them. */
const PACKED_LATENT_BYTES = 584;

/** The run of tokens that DeepSeek V4 compresses in the layers that have an index. */
const INDEXED_RUN = 4;

/** @throws {UnknownShape} Rather than guess. */
export function readAttention(config: TextConfig, kinds: readonly LayerKind[]): Attention[] {
  const ratios = config.list("compress_ratios");
  if (ratios) return mergeAlike(kinds.flatMap((_, index) => compressedCaches(config, ratios[index])));

  const fixedBytes = indexBytes(config);
  return mergeAlike(kinds.flatMap((kind, index): Attention[] => {
    if (kind === "state" || kind === "none") return [];
    const layer = { layers: 1, ...readHeads(config.with(entriesOfLayer(config, kind, index))) };
    const more = config.get("use_sconv") ? [convolutionCache(config, layer)] : [];
    if (kind === "decoder") return [{ ...layer, keeps: "all" }, { ...layer, keeps: "input" }];
    if (kind === "chunked") return [{ ...layer, keeps: "chunk", span: config.require("attention_chunk_size") }];
    if (kind !== "sliding") return [{ ...layer, keeps: "all", fixedBytes }, ...more];
    return [{ ...layer, keeps: "window", span: config.require("sliding_window", "sliding_window_size") }, ...more];
  }));
}

export function mergeAlike(all: readonly Attention[]): Attention[] {
  const merged = new Map<string, Attention>();
  for (const each of all) {
    const key = [each.keeps, each.span, each.heads, each.values, each.fixedBytes].join();
    merged.set(key, { ...each, layers: each.layers + (merged.get(key)?.layers ?? 0) });
  }
  return [...merged.values()];
}

/** The entries in which one layer differs from the rest of the config. */
function entriesOfLayer(config: TextConfig, kind: LayerKind, index: number): JsonObject {
  const perLayer = config.get("per_layer_config");
  if (perLayer) {
    if (!isObject(perLayer)) throw unknownLayer("per_layer_config");
    const own = Object.entries(perLayer).find(([key]) => Number(key) === index)?.[1];
    return isObject(own) ? own : {};
  }
  const entries = kind === "sliding"
    ? ["num_key_value_heads", "head_dim", "v_head_dim"].map((key) => [key, config.get(`swa_${key}`)])
    : [
      ["head_dim", config.get("global_head_dim")],
      ["num_key_value_heads", config.get("attention_k_eq_v") !== false && config.get("num_global_key_value_heads")],
    ];
  return Object.fromEntries(entries.filter(([, value]) => value));
}

function readHeads(config: TextConfig): Pick<Attention, "heads" | "values"> {
  const queries = config.require("num_attention_heads", "n_head", "n_heads", "decoder_attention_heads");
  const rank = config.get("use_mla") !== false && config.count("kv_lora_rank");
  if (rank) return { heads: 1, values: rank + config.size("qk_rope_head_dim") };

  const keyDim = config.count("head_dim", "attention_head_dim", "kv_channels") ??
    config.require("hidden_size", "n_embd", "d_model") / queries;
  if (!Number.isInteger(keyDim)) throw new UnknownShape("its hidden size does not divide among its attention heads");
  const oneHead = config.get("multi_query") === true && config.get("new_decoder_architecture") !== true;
  const heads = config
    .count("num_key_value_heads", "num_kv_heads", "n_head_kv", "multi_query_group_num", "num_attention_groups");
  return { heads: oneHead ? 1 : heads ?? queries, values: keyDim + (config.size("v_head_dim") || keyDim) };
}

/** Sparse attention keeps an index of the tokens. Where only some layers have one, this is the mean over them all. */
function indexBytes(config: TextConfig): number {
  const share = (marks: unknown[] | undefined, mark: unknown): number =>
    marks?.length ? marks.filter((each) => each === mark).length / marks.length : 1;
  const miniMax = config.part("sparse_attention_config");
  return Math.ceil(
    config.size("index_head_dim") * INDEX_BYTES_PER_VALUE * share(config.list("indexer_types"), "full") +
      config.size("indexer_head_dim") * 2 / (config.size("indexer_compress_ratio") || 1) +
      miniMax.size("sparse_index_dim") * 2 * share(miniMax.list("sparse_attention_freq"), 1),
  );
}

/** A layer of DeepSeek V4 keeps a short window, one entry for each `ratio` tokens, and 32-bit sums on the way to it. */
function compressedCaches(config: TextConfig, ratio: unknown): Attention[] {
  const layer = { layers: 1, heads: 1, values: 0 };
  const span = config.require("sliding_window");
  const window: Attention = { ...layer, keeps: "window", span, fixedBytes: PACKED_LATENT_BYTES };
  if (typeof ratio !== "number" || !Number.isInteger(ratio) || ratio <= 1) return [window];
  const [index, overlap] = ratio === INDEXED_RUN ? [config.require("index_head_dim"), 2] : [0, 1];
  return [
    window,
    { ...layer, keeps: "all", fixedBytes: Math.ceil((PACKED_LATENT_BYTES + index * INDEX_BYTES_PER_VALUE) / ratio) },
    {
      ...layer,
      keeps: "scratch",
      span: overlap * ratio,
      fixedBytes: overlap * 8 * (config.require("head_dim") + index),
    },
  ];
}

/** Inkling keeps the inputs of its short convolutions in the cache too, padded to a power of two for each head. */
function convolutionCache(config: TextConfig, { heads, values }: Pick<Attention, "heads" | "values">): Attention {
  const padded = 2 ** Math.ceil(Math.log2(values + 2 * config.require("hidden_size") / heads));
  return { layers: 1, keeps: "scratch", span: config.require("sconv_kernel_size"), heads, values: padded };
}
