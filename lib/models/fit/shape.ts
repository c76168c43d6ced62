import { isCount, isObject, type JsonObject } from "../../../proxy/formats/json.ts";
import { type Attention, readAttention } from "./attention.ts";
import { TextConfig, unknownLayer, UnknownShape } from "./config.ts";
import { layerKinds } from "./layers.ts";
import { readState, type State } from "./state.ts";

/** What decides the size of a model's cache. */
export interface Shape {
  /** The `model_type` of its language model. */
  family: string;
  /** Absent for a model without attention. */
  attentionHeads?: number;
  attention: Attention[];
  state?: State;
  /** Whether vLLM lays this cache out by rules of its own, which we follow only roughly. */
  approximate: boolean;
  /** Whether it has DeepSeek's sparse attention, whose kernels are written for the H100 and its successors. */
  needsHopper: boolean;
  /** The longest context that vLLM accepts for it. */
  maxContext: number;
  multimodal: boolean;
  /** The width of its feed-forward layers. Absent for an MoE model, whose experts vLLM splits by rules of their own. */
  feedForward?: number;
}

/** Entries that mean the layers keep something other than what `Shape` can express. */
const FOREIGN_ENTRY =
  /^(cross_attention_layers|block_configs|block_types?|attn_config|engram_layer_ids|swa_kv_lora_rank|total_ut_steps|num_loops|zero_expert_num|use_cla)$/;

/** Entries that mean some layers keep a state. */
const STATE_ENTRY = /^((mamba|ssm|kda)_\w+|linear_(attn|conv|key)_\w+)$/;

const OTHER_SENSES = ["vision_config", "audio_config", "thinker_config", "vision_encoder"];

const LENGTH_KEYS = [
  "max_position_embeddings",
  "n_positions",
  "max_seq_len",
  "seq_length",
  "max_sequence_length",
  "max_target_positions",
];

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
  const refuse = (entry: RegExp): void => {
    const foreign = config.keys.find((key) => entry.test(key) && config.get(key));
    if (foreign) throw unknownLayer(foreign);
  };
  refuse(FOREIGN_ENTRY);

  const length = maxContext(config);
  const kinds = layerKinds(config, length);
  const stateLayers = kinds.filter((kind) => kind === "state" || kind === "both").length;
  // Some families keep such entries in models whose list of layers has no use for them.
  if (stateLayers === 0 && !config.get("layer_types")) refuse(STATE_ENTRY);
  const needsHopper = config.size("index_topk") > 0;
  return {
    family: config.family,
    attentionHeads: config.count("num_attention_heads", "n_head", "n_heads", "decoder_attention_heads"),
    attention: readAttention(config, kinds),
    state: stateLayers > 0 ? readState(config, stateLayers) : undefined,
    approximate: needsHopper || config.get("use_sconv") === true,
    needsHopper,
    maxContext: length,
    multimodal: OTHER_SENSES.some((key) => isObject(json[key])) || kinds.includes("decoder"),
    feedForward: feedForward(config),
  };
}

function feedForward(config: TextConfig): number | undefined {
  const width = config.get("intermediate_size");
  return isCount(width) && !config.keys.some((key) => key.endsWith("_experts")) ? width : undefined;
}

function maxContext(config: TextConfig): number {
  const lengths = LENGTH_KEYS.flatMap((key) => config.count(key) ?? []);
  const length = config.count("model_max_length") ?? Math.min(...lengths);
  if (length === Infinity) throw new UnknownShape(`its config.json has no ${LENGTH_KEYS[0]}`);

  // RoBERTa's first two positions are for padding.
  if (config.family.endsWith("roberta")) return Math.max(1, length - 2);

  const rope = config.get("rope_parameters") ?? config.get("rope_scaling");
  if (!isObject(rope) || config.family.startsWith("gemma3")) return length;
  const { factor } = rope;
  const stretches = typeof factor === "number" && factor > 1 && !ROPE_IN_LENGTH.includes(rope.rope_type ?? rope.type);
  return stretches ? Math.min(Math.floor(length * factor), 2 ** 31) : length;
}
