import { isObject, type JsonObject } from "../../../proxy/formats/json.ts";
import { UnknownShape } from "./config.ts";
import { type Quantization, quantizationOf } from "./quantization.ts";
import { readShape, type Shape } from "./shape.ts";
import type { EngineSettings } from "./vllm_flags.ts";

/** What can be learned of a model without its weights. */
export interface ModelMetadata {
  /** Absent where the model describes itself in another format. */
  config?: JsonObject;
  /** The size of the checkpoint with any 32-bit tensors lowered to 16 bits, as vLLM loads it. Absent if unknown. */
  weightBytes?: number;
}

/** A model whose memory can be worked out. */
export interface Model {
  shape: Shape;
  weightBytes: number;
  quantization?: Quantization;
}

/** The model as vLLM sees it with these settings, or the reason why its memory cannot be worked out. */
export function describeModel(metadata: ModelMetadata, settings: EngineSettings): Model | UnknownShape {
  const { config, weightBytes } = metadata;
  if (!config) return new UnknownShape("it has no config.json");
  if (weightBytes === undefined) return new UnknownShape("the size of its weights is not published");
  if (settings.unmodelled) return new UnknownShape(`the estimate does not cover vLLM's --${settings.unmodelled}`);
  try {
    const shape = readShape(override(config, settings.overrides));
    return { shape, weightBytes, quantization: quantizationOf(config) };
  } catch (error) {
    if (error instanceof UnknownShape) return error;
    throw error;
  }
}

function override(config: JsonObject, overrides: JsonObject = {}): JsonObject {
  if (!isObject(config.text_config) || !isObject(overrides.text_config)) return { ...config, ...overrides };
  return { ...config, ...overrides, text_config: { ...config.text_config, ...overrides.text_config } };
}
