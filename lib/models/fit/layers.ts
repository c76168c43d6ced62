/** Finds what each layer of a model keeps. Nearly every family has its own way of saying so. */
import { type TextConfig, unknownLayer, UnknownShape } from "./config.ts";

/**
 * `full`, `sliding` and `chunked` are kinds of attention. `state` keeps a fixed amount for each request, and `both`
 * has full attention beside it. A `decoder` attends to its own tokens and to an encoder's.
 */
export type LayerKind = "full" | "sliding" | "chunked" | "state" | "both" | "decoder" | "none";

type KindAt = (index: number) => LayerKind;

const MAX_LAYERS = 4096;

const named = (kind: LayerKind, ...names: string[]): [string, LayerKind][] => names.map((name) => [name, kind]);

/** The single characters are Nemotron's. */
const KINDS = new Map<unknown, LayerKind>([
  ...named("full", "full_attention", "attention", "*"),
  ...named("full", "indexed_attention", "deepseek_sparse_attention", "qwen_sparse_attention", "minimax_m3_sparse"),
  ...named("sliding", "sliding_attention"),
  ...named("chunked", "chunked_attention"),
  ...named("state", "linear_attention", "mamba", "conv", "M"),
  ...named("both", "hybrid"),
  ...named("none", "moe", "mlp", "E", "-"),
]);

/** Families whose layers are all alike. An encoder reads its input in one pass, and so keeps nothing. */
const UNIFORM = new Map<string, LayerKind>([
  ...named("state", "mamba", "mamba2", "falcon_mamba"),
  ...named("both", "falcon_h1"),
  ...named("none", "bert", "roberta", "xlm-roberta", "modernbert", "nomic_bert"),
]);

/** Families in which a `sliding_window` with no pattern applies to every layer. */
const ALWAYS_SLIDING = ["mistral", "mixtral", "phi3", "phimoe", "starcoder2", "voxtral_realtime_text"];

/** @throws {UnknownShape} Rather than guess. */
export function layerKinds(config: TextConfig, maxContext: number): LayerKind[] {
  if (config.get("is_encoder_decoder")) {
    // vLLM serves those that listen, such as Whisper, and no T5 or BART.
    if (!config.get("max_source_positions")) throw unknownLayer("is_encoder_decoder");
    return layers(config.require("decoder_layers"), () => "decoder");
  }
  const pattern = config.get("hybrid_override_pattern");
  const blocks = typeof pattern === "string" ? [...pattern] : config.list("layers_block_type");
  const count = blocks?.length || config.require("num_hidden_layers", "n_layer", "n_layers", "num_layers");
  const uniform = UNIFORM.get(config.family);
  if (uniform) return layers(count, () => uniform);

  const listed = blocks ?? config.list("layer_types");
  // A list may go on into the prediction head.
  if (listed && listed.length < count) throw new UnknownShape("its config.json does not list each layer");
  const kindAt = listed ? fromNames(listed) : stateRule(config, count) ?? windowRule(config, maxContext);
  // Gemma's last layers read the cache of earlier ones.
  const firstSharing = count - config.size("num_kv_shared_layers");
  return layers(count, (index) => index < firstSharing ? kindAt(index) : "none");
}

function layers(length: number, kindAt: KindAt): LayerKind[] {
  if (length > MAX_LAYERS) throw new UnknownShape(`it has more than ${MAX_LAYERS} layers`);
  return Array.from({ length }, (_, index) => kindAt(index));
}

function fromNames(names: readonly unknown[]): KindAt {
  return (index) => {
    const kind = KINDS.get(names[index]);
    if (kind) return kind;
    throw unknownLayer(JSON.stringify(names[index]));
  };
}

function fullEvery(period: number, other: LayerKind): KindAt {
  return (index) => (index + 1) % period ? other : "full";
}

/** For a hybrid that says only which of its layers have attention. */
function stateRule(config: TextConfig, count: number): KindAt | undefined {
  const fullWhere = (isFull: (index: number) => boolean): KindAt => (index) => isFull(index) ? "full" : "state";

  const indexes = config.list("full_attn_idxs") ?? config.list("attn_layer_indices");
  if (indexes) return fullWhere((index) => indexes.includes(index));
  const fromOne = config.part("linear_attn_config").list("full_attn_layers");
  if (fromOne) return fullWhere((index) => fromOne.includes(index + 1));
  const marks = config.list("attn_type_list");
  if (marks) return fullWhere((index) => marks[index] === 1);
  const period = config.count("attn_layer_period");
  if (period) return fullWhere((index) => index % period === config.size("attn_layer_offset"));
  const group = config.size("layer_group_size");
  if (group) return fullWhere((index) => (index + 1) % group === 0 || index >= count - count % group);
  const interval = config.count("full_attention_interval");
  return interval ? fullEvery(interval, "state") : undefined;
}

function windowRule(config: TextConfig, maxContext: number): KindAt {
  const marks = config.list("hybrid_layer_pattern");
  if (marks) return (index) => marks[index] ? "sliding" : "full";
  const local = config.list("local_layer_ids");
  if (local) return (index) => local.includes(index) ? "sliding" : "full";
  if (config.get("compress_ratios")) return () => "sliding";
  if (config.get("attention_chunk_size")) {
    const hasRope = config.list("no_rope_layers");
    return hasRope?.length ? (index) => hasRope[index] ? "chunked" : "full" : fullEvery(4, "chunked");
  }

  const window = config.get("use_sliding_window") === false ? undefined : config.get("sliding_window");
  if (!window || config.require("sliding_window") >= maxContext) return () => "full";
  const period = config.count("sliding_window_pattern");
  if (period) return fullEvery(period, "sliding");
  const firstSliding = config.get("max_window_layers");
  if (typeof firstSliding === "number") {
    return (index) => config.get("use_sliding_window") && index >= firstSliding ? "sliding" : "full";
  }
  if (ALWAYS_SLIDING.includes(config.family)) return () => "sliding";
  throw new UnknownShape("its config.json does not say which layers use its sliding window");
}
