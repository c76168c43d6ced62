import { isObject, type JsonObject, tryParseJson } from "../../../proxy/formats/json.ts";
import { parseTokens } from "../../base/quantities.ts";
import { MAX_INFLIGHT } from "../concurrency.ts";

/** The share of each GPU's memory that a deployment gives to vLLM. */
export const GPU_MEMORY_UTILIZATION = 0.92;

/** Guessing several tokens ahead, and then checking the guesses. */
export interface Speculation {
  tokens: number;
  /** Whether the guesses come from the prediction head in the model's own checkpoint. */
  usesHead: boolean;
  /** The second model that makes the guesses, if one does. */
  draft?: string;
}

/** What vLLM is told that changes the memory it needs. */
export interface EngineSettings {
  utilization: number;
  context?: number;
  dtype?: string;
  kvCacheDtype?: string;
  tensorParallel?: number;
  maxSequences: number;
  batchedTokens?: number;
  stateDtype?: string;
  prefixCaching: boolean;
  /** Whether it captures CUDA graphs of whole decoding steps. */
  fullGraphs: boolean;
  /** How many LoRA adapters it keeps room for, and their largest rank. */
  lora?: { slots: number; rank: number };
  speculation?: Speculation;
  textOnly?: boolean;
  allowsDeprecated?: boolean;
  revision?: string;
  /** Replaces entries of the model's `config.json`. */
  overrides?: JsonObject;
  /** A flag whose effect on memory the estimate does not cover. */
  unmodelled?: string;
}

const SHORT_FLAGS = new Map([
  ["tp", "tensor-parallel-size"],
  ["pp", "pipeline-parallel-size"],
  ["dp", "data-parallel-size"],
  ["q", "quantization"],
  ["sc", "speculative-config"],
  ["O", "optimization-level"],
]);

const UNMODELLED =
  /^(pipeline-parallel|data-parallel|decode-context|cpu-offload|offload-|engram-config|kv-cache-memory|num-gpu-blocks|quantization$|config$|hf-config-path|hf-overrides\.|disable-(sliding-window|hybrid-kv))/;

/** The types of KV cache that take a whole number of bytes for each value. */
const PLAIN_CACHE = /^(auto|b?float16|fp8(_e\dm\d)?)$/;

/** vLLM's defaults. */
const LORA = { slots: 1, rank: 16 };

/** The value of each flag by its long name, or `""` for a switch. As in vLLM, `_` means `-` and the last one counts. */
export function readVllmFlags(args: readonly string[]): Map<string, string> {
  const flags = new Map<string, string>();
  for (const [index, arg] of args.entries()) {
    const [, name, inline] = /^--?([a-z][\w.-]*)(?:=(.*))?$/is.exec(arg) ?? [];
    if (!name) continue;
    const next = args[index + 1] ?? "";
    const long = name.replace(/^[^.]+/, (start) => SHORT_FLAGS.get(start) ?? start).replaceAll("_", "-");
    flags.set(long, inline ?? (/^--?[a-z]/i.test(next) ? "" : next));
  }
  return flags;
}

/** A deployment's settings, with `args` on top. A value that makes no sense is left for vLLM to refuse. */
export function engineSettings(args: readonly string[] = []): EngineSettings {
  const flags = readVllmFlags(args);
  const positive = (name: string): number | undefined => asPositive(flags.get(name));
  const length = flags.get("max-model-len") ?? "";
  const overrides = tryParseJson(flags.get("hf-overrides") ?? "");
  return {
    utilization: Math.min(1, positive("gpu-memory-utilization") ?? GPU_MEMORY_UTILIZATION),
    context: /^[1-9]\d{0,8}[km]?$/i.test(length) ? parseTokens(length) : undefined,
    dtype: flags.get("dtype"),
    kvCacheDtype: flags.get("kv-cache-dtype"),
    tensorParallel: positive("tensor-parallel-size"),
    maxSequences: positive("max-num-seqs") ?? MAX_INFLIGHT,
    batchedTokens: positive("max-num-batched-tokens"),
    stateDtype: flags.get("mamba-ssm-cache-dtype"),
    prefixCaching: !flags.has("no-enable-prefix-caching"),
    fullGraphs: !["enforce-eager", "O0", "O1"].some((name) => flags.has(name)) &&
      !["0", "1"].includes(flags.get("optimization-level") ?? ""),
    lora: flags.has("enable-lora")
      ? { slots: positive("max-loras") ?? LORA.slots, rank: positive("max-lora-rank") ?? LORA.rank }
      : undefined,
    speculation: readSpeculation(flags),
    textOnly: flags.has("language-model-only"),
    allowsDeprecated: flags.has("allow-deprecated-quantization"),
    revision: flags.get("revision"),
    overrides: isObject(overrides) ? overrides : undefined,
    unmodelled: PLAIN_CACHE.test(flags.get("kv-cache-dtype") ?? "auto")
      ? [...flags.keys()].find((name) => UNMODELLED.test(name))
      : "kv-cache-dtype",
  };
}

/** vLLM takes each setting as a flag of its own, after a dot, or in JSON. */
function readSpeculation(flags: ReadonlyMap<string, string>): Speculation | undefined {
  const json = tryParseJson(flags.get("speculative-config") ?? "");
  const read = (flag: string, key: string): unknown =>
    flags.get(flag) ?? flags.get(`speculative-config.${key.replaceAll("_", "-")}`) ??
      (isObject(json) ? json[key] : undefined);
  const [method, model] = [read("spec-method", "method"), read("spec-model", "model")];
  if (!method && !model) return undefined;
  const copiesPrompt = [method, model].some((name) => typeof name === "string" && /^(ngram(_gpu)?|suffix)$/.test(name));
  const draft = typeof model === "string" && !copiesPrompt ? model : undefined;
  const tokens = asPositive(read("spec-tokens", "num_speculative_tokens")) ?? 1;
  return { tokens, usesHead: !copiesPrompt && !draft, draft };
}

function asPositive(value: unknown): number | undefined {
  const number = typeof value === "string" || typeof value === "number" ? Number(value) : NaN;
  return number > 0 && Number.isFinite(number) ? number : undefined;
}
