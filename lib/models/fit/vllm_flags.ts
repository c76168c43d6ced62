import { isObject, type JsonObject, tryParseJson } from "../../../proxy/formats/json.ts";
import { parseTokens } from "../../base/quantities.ts";
import { MAX_INFLIGHT } from "../concurrency.ts";

/** The share of each GPU's memory that a deployment gives to vLLM. */
export const GPU_MEMORY_UTILIZATION = 0.92;

/** What vLLM is told that changes the memory it needs. */
export interface EngineSettings {
  utilization: number;
  context?: number;
  dtype?: string;
  kvCacheDtype?: string;
  tensorParallel?: number;
  maxSequences: number;
  batchedTokens?: number;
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
]);

const UNMODELLED =
  /^(pipeline-parallel|data-parallel|decode-context|cpu-offload|kv-cache-memory|speculative|quantization$|config$|hf-config-path|hf-overrides\.|disable-sliding-window)/;

/** The value of each flag by its long name, or `""` for a switch. As in vLLM, `_` means `-` and the last one counts. */
export function readVllmFlags(args: readonly string[]): Map<string, string> {
  const flags = new Map<string, string>();
  for (const [index, arg] of args.entries()) {
    const [, name, inline] = /^--?([a-z][\w.-]*)(?:=(.*))?$/is.exec(arg) ?? [];
    if (!name) continue;
    const next = args[index + 1] ?? "";
    flags.set(SHORT_FLAGS.get(name) ?? name.replaceAll("_", "-"), inline ?? (/^--?[a-z]/i.test(next) ? "" : next));
  }
  return flags;
}

/** A deployment's settings, with `args` on top. A value that makes no sense is left for vLLM to refuse. */
export function engineSettings(args: readonly string[] = []): EngineSettings {
  const flags = readVllmFlags(args);
  const positive = (name: string): number | undefined => {
    const value = Number(flags.get(name));
    return value > 0 && Number.isFinite(value) ? value : undefined;
  };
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
    textOnly: flags.has("language-model-only"),
    allowsDeprecated: flags.has("allow-deprecated-quantization"),
    revision: flags.get("revision"),
    overrides: isObject(overrides) ? overrides : undefined,
    unmodelled: [...flags.keys()].find((name) => UNMODELLED.test(name)),
  };
}
