import { isCount, isObject, type JsonObject } from "../../../proxy/formats/json.ts";
import { quote } from "../../base/quantities.ts";
import { TextConfig, UnknownShape } from "./config.ts";

/** What one layer keeps for each token: keys and values for each KV head, or one shared latent (MLA). */
export type Cache = { kind: "heads"; kvHeads: number; headDim: number } | { kind: "latent"; width: number };

/** What decides the size of a model's KV cache. */
export interface Shape {
  /** The `model_type` of its language model. */
  family: string;
  attentionHeads: number;
  cache: Cache;
  /** Layers that keep every token. */
  fullLayers: number;
  /** Layers that keep only the last `window` tokens. */
  sliding?: { layers: number; window: number };
  /** Layers that keep a state of fixed size for each request. */
  linear?: { layers: number; stateBytes: number };
  /** The longest context that vLLM accepts for it. */
  maxContext: number;
  multimodal: boolean;
  /** The width of its feed-forward layers. Absent for an MoE model, whose experts vLLM splits by rules of their own. */
  feedForward?: number;
}

type LayerKind = "full" | "sliding" | "linear";

const MAX_LAYERS = 4096;
const LAYER_KINDS = new Map<unknown, LayerKind>([
  ["full_attention", "full"],
  ["sliding_attention", "sliding"],
  ["linear_attention", "linear"],
]);

/** Entries that mean the layers keep something other than what `Shape` can express. */
const FOREIGN_ENTRY =
  /^(is_encoder_decoder|cross_attention_layers|block_configs|per_layer_config|(layers_)?block_types?|hybrid_\w+_pattern|attn_(type_list|layer_\w+|config)|full_attn_idxs|linear_attn_config|mamba_(?!ssm_dtype)\w+|(ssm|swa)_\w+|attention_chunk_size|compress_ratios|index_topk|num_kv_shared_layers|global_head_dim|num_global_key_value_heads)$/;

/** Families in which a `sliding_window` with no pattern applies to every layer. */
const ALWAYS_SLIDING = ["mistral", "mixtral", "phi3", "phimoe", "starcoder2"];

const LENGTH_KEYS = ["max_position_embeddings", "n_positions", "max_seq_len", "seq_length", "max_sequence_length"];

/** With these, the config's length is already the stretched one. */
const ROPE_IN_LENGTH: readonly unknown[] = [
  "su",
  "longrope",
  "llama3",
  "yarn",
  "deepseek_yarn",
  "deepseek_llama_scaling",
];

/** @throws {UnknownShape} Rather than guess. */
export function readShape(json: JsonObject): Shape {
  const config = new TextConfig(json);
  const foreign = config.keys.find((key) => FOREIGN_ENTRY.test(key) && config.get(key));
  if (foreign) throw new UnknownShape(`it has a kind of layer that m-gpux does not know (${quote(foreign)})`);

  const attentionHeads = config.require("num_attention_heads", "n_head", "n_heads");
  const kinds = layerKinds(config);
  const layers = (kind: LayerKind): number => kinds.filter((each) => each === kind).length;
  return {
    family: config.family,
    attentionHeads,
    cache: readCache(config, attentionHeads),
    fullLayers: layers("full"),
    sliding: layers("sliding") ? { layers: layers("sliding"), window: config.require("sliding_window") } : undefined,
    linear: layers("linear") ? { layers: layers("linear"), stateBytes: linearStateBytes(config) } : undefined,
    maxContext: maxContext(config),
    multimodal: isObject(json.vision_config) || isObject(json.audio_config),
    feedForward: feedForward(config),
  };
}

function feedForward(config: TextConfig): number | undefined {
  const width = config.get("intermediate_size");
  return isCount(width) && !config.keys.some((key) => key.endsWith("_experts")) ? width : undefined;
}

function readCache(config: TextConfig, attentionHeads: number): Cache {
  const rank = config.count("kv_lora_rank");
  if (rank) return { kind: "latent", width: rank + config.require("qk_rope_head_dim") };

  const headDim = config.count("head_dim", "kv_channels") ??
    config.require("hidden_size", "n_embd", "d_model") / attentionHeads;
  if (!Number.isInteger(headDim)) throw new UnknownShape("its hidden size does not divide among its attention heads");
  if ((config.count("v_head_dim") ?? headDim) !== headDim) throw new UnknownShape("its keys and values differ in size");

  const oneHead = config.get("multi_query") === true && config.get("new_decoder_architecture") !== true;
  const kvHeads = config.count("num_key_value_heads", "num_kv_heads", "n_head_kv", "multi_query_group_num");
  return { kind: "heads", kvHeads: oneHead ? 1 : kvHeads ?? attentionHeads, headDim };
}

function layerKinds(config: TextConfig): LayerKind[] {
  const length = config.require("num_hidden_layers", "n_layer", "n_layers", "num_layers");
  if (length > MAX_LAYERS) throw new UnknownShape(`it has more than ${MAX_LAYERS} layers`);
  const listed = config.get("layer_types");
  if (listed === undefined) {
    const kindAt = layerPattern(config);
    return Array.from({ length }, (_, index) => kindAt(index));
  }
  if (!Array.isArray(listed) || listed.length !== length) {
    throw new UnknownShape("layer_types in its config.json does not list each layer once");
  }
  return listed.map((name: unknown) => {
    const kind = LAYER_KINDS.get(name);
    if (kind) return kind;
    throw new UnknownShape(`it has a kind of layer that m-gpux does not know (${quote(JSON.stringify(name))})`);
  });
}

/** Older configs give a rule in place of `layer_types`. */
function layerPattern(config: TextConfig): (index: number) => LayerKind {
  const fullEvery = (period: number, other: LayerKind) => (index: number) => (index + 1) % period ? other : "full";
  const interval = config.count("full_attention_interval");
  if (interval) return fullEvery(interval, "linear");

  const window = config.get("use_sliding_window") === false ? undefined : config.get("sliding_window");
  if (!window || config.require("sliding_window") >= maxContext(config)) return () => "full";
  const period = config.count("sliding_window_pattern");
  if (period) return fullEvery(period, "sliding");
  const firstSliding = config.get("max_window_layers");
  if (typeof firstSliding === "number") {
    return (index) => config.get("use_sliding_window") && index >= firstSliding ? "sliding" : "full";
  }
  if (ALWAYS_SLIDING.includes(config.family)) return () => "sliding";
  throw new UnknownShape("its config.json does not say which layers use its sliding window");
}

/** The state of one gated delta-net layer: a matrix for each head, and the last inputs of a short convolution. */
function linearStateBytes(config: TextConfig): number {
  const keyDim = config.require("linear_key_head_dim");
  const keys = config.require("linear_num_key_heads") * keyDim;
  const values = config.require("linear_num_value_heads") * config.require("linear_value_head_dim");
  const convolution = (2 * keys + values) * (config.require("linear_conv_kernel_dim") - 1);
  return values * keyDim * (config.get("mamba_ssm_dtype") === "float32" ? 4 : 2) + convolution * 2;
}

function maxContext(config: TextConfig): number {
  const lengths = LENGTH_KEYS.flatMap((key) => config.count(key) ?? []);
  const length = config.count("model_max_length") ?? Math.min(...lengths);
  if (length === Infinity) throw new UnknownShape(`its config.json has no ${LENGTH_KEYS[0]}`);

  const rope = config.get("rope_parameters") ?? config.get("rope_scaling");
  if (!isObject(rope) || config.family.startsWith("gemma3")) return length;
  const { factor } = rope;
  const stretches = typeof factor === "number" && factor > 1 && !ROPE_IN_LENGTH.includes(rope.rope_type ?? rope.type);
  return stretches ? Math.min(Math.floor(length * factor), 2 ** 31) : length;
}
