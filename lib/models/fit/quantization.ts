import { isCount, isObject, type JsonObject } from "../../../proxy/formats/json.ts";

/** How a checkpoint's weights are packed. */
export interface Quantization {
  /** As `quant_method` names it, in lower case. */
  method: string;
  /** How many neighbouring weights share a scale. Such a group cannot be split between GPUs. */
  groupSize?: number;
  /** Whether it brings scales for an 8-bit KV cache, which vLLM then uses without being asked. */
  hasFp8Cache: boolean;
}

/** Stands for a method that the config does not name. */
const UNNAMED = "quantised";

/** The methods that the pinned vLLM loads with no plugin. */
const LOADABLE =
  /^((auto_)?(awq|gptq)(_marlin)?|auto-round|compressed[-_]tensors|(\w+_)?(mx)?fp[48]|experts_int8|fp_quant|humming|inc|modelopt\w*|moe_wna16|quark|torchao)$/;

/** Undefined for a checkpoint that is not quantised. */
export function quantizationOf(config: JsonObject): Quantization | undefined {
  const nested = isObject(config.text_config) ? config.text_config : {};
  // Apple's MLX has an entry of its own, and names no method.
  const mlx = isObject(config.quantization) && "group_size" in config.quantization ? config.quantization : undefined;
  const settings = [config.quantization_config, nested.quantization_config, config.compression_config, mlx]
    .find(isObject);
  if (!settings) return undefined;

  const byModelOpt = isObject(settings.producer) && settings.producer.name === "modelopt";
  const { quant_method: method = byModelOpt ? "modelopt" : mlx && "mlx", weight_block_size: block } = settings;
  const groupSize: unknown = Array.isArray(block) ? block[1] : settings.group_size;
  return {
    method: typeof method === "string" && /^[\w-]{1,40}$/.test(method) ? method.toLowerCase() : UNNAMED,
    groupSize: isCount(groupSize) && groupSize > 0 ? groupSize : undefined,
    hasFp8Cache: [settings, settings.quantization].filter(isObject).some(asksForFp8Cache),
  };
}

function asksForFp8Cache({ kv_cache_scheme: scheme, kv_cache_quant_algo: name }: JsonObject): boolean {
  return isObject(scheme) ? scheme.num_bits === 8 : [scheme, name].some((each) => each === "FP8" || each === "fp8");
}

/** A method with no name gets the benefit of the doubt, since vLLM recognises some by other entries. */
export function isLoadable({ method }: Quantization): boolean {
  return method === UNNAMED || LOADABLE.test(method);
}
