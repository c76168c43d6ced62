import { isCount, isObject, type JsonObject } from "../../../proxy/formats/json.ts";
import { quote } from "../../base/quantities.ts";

/** A model whose memory we cannot work out. The message says why. */
export class UnknownShape extends Error {
  override readonly name = "UnknownShape";
}

export function unknownLayer(name: string): UnknownShape {
  return new UnknownShape(`it has a kind of layer that m-gpux does not know (${quote(name)})`);
}

/** No count in a real config comes near this, and products of a few stay finite. */
const MAX_COUNT = 2 ** 31;

const SEVEN_BILLION = { num_hidden_layers: 32, hidden_size: 4096, num_attention_heads: 32 };

/** Where a config with several parts keeps that of its language model. */
const NESTS = ["text_config", "llm_config", "language_config", "thinker_config", "transformer_layer_config"];

/** A model without attention has no limit of its own, so this stands for one. */
const ANY_LENGTH = { max_position_embeddings: 2 ** 20 };

/** What `transformers` fills in for a family, and its configs therefore leave out: nested ones above all. */
const FAMILY_DEFAULTS = new Map<unknown, JsonObject>([
  ["llama", { ...SEVEN_BILLION, max_position_embeddings: 2048 }],
  ["mistral", { ...SEVEN_BILLION, num_key_value_heads: 8, max_position_embeddings: 131_072, sliding_window: 4096 }],
  ["falcon", { max_position_embeddings: 2048 }],
  ["mamba", ANY_LENGTH],
  ["mamba2", ANY_LENGTH],
  ["falcon_mamba", ANY_LENGTH],
  ["nemotron_h", { mamba_ssm_cache_dtype: "float32" }],
  ["gemma2", { sliding_window_pattern: 2 }],
  ["cohere2", { sliding_window_pattern: 4 }],
  ["gemma3_text", {
    num_attention_heads: 8,
    num_key_value_heads: 4,
    head_dim: 256,
    max_position_embeddings: 131_072,
    sliding_window_pattern: 6,
  }],
]);

/** The part of a `config.json` that describes the language model. An entry that is `null` counts as absent. */
export class TextConfig {
  private readonly entries: JsonObject;

  constructor(config: JsonObject) {
    const inner = NESTS.map((key) => config[key]).find(isObject) ?? config;
    const nested = isObject(inner.text_config) ? inner.text_config : inner;
    this.entries = { model_type: config.model_type, ...FAMILY_DEFAULTS.get(nested.model_type), ...nested };
  }

  /** The same config with some entries replaced. */
  with(entries: JsonObject): TextConfig {
    return new TextConfig({ text_config: { ...this.entries, ...entries } });
  }

  get family(): string {
    return typeof this.entries.model_type === "string" ? this.entries.model_type : "";
  }

  get keys(): string[] {
    return Object.keys(this.entries);
  }

  get(key: string): unknown {
    return this.entries[key] ?? undefined;
  }

  /** The value under the first of `keys` that is there. */
  count(...keys: string[]): number | undefined {
    const key = keys.find((each) => this.get(each) !== undefined);
    if (key === undefined) return undefined;
    const value = this.get(key);
    if (typeof value === "number" && Number.isInteger(value) && value > 0 && value <= MAX_COUNT) return value;
    throw new UnknownShape(`${key} in its config.json is not a whole number from 1 to ${MAX_COUNT}`);
  }

  /** As `count`, but for a size that the estimate can do without: zero if it is absent or makes no sense. */
  size(...keys: string[]): number {
    return keys.map((key) => this.get(key)).filter(isCount).find((value) => value > 0 && value <= MAX_COUNT) ?? 0;
  }

  list(key: string): unknown[] | undefined {
    const value = this.get(key);
    if (value === undefined || Array.isArray(value)) return value;
    throw new UnknownShape(`${key} in its config.json is not a list`);
  }

  /** The entries of an object inside it. */
  part(key: string): TextConfig {
    const value = this.get(key);
    return new TextConfig(isObject(value) ? value : {});
  }

  require(...keys: [string, ...string[]]): number {
    const value = this.count(...keys);
    if (value === undefined) throw new UnknownShape(`its config.json has no ${keys[0]}`);
    return value;
  }
}
