import { isObject, type JsonObject } from "../../../proxy/formats/json.ts";
import { quote } from "../../base/quantities.ts";
import { UnknownShape } from "./config.ts";
import { type Parts, readParts } from "./parts.ts";
import { type Quantization, quantizationOf } from "./quantization.ts";
import { readShape, type Shape } from "./shape.ts";
import type { EngineSettings } from "./vllm_flags.ts";

/** What can be learned of a model without its weights. */
export interface ModelMetadata {
  /** As in a `config.json`. */
  config: JsonObject;
  /** The size of the checkpoint with any 32-bit tensors lowered to 16 bits, as vLLM loads it. Absent if unknown. */
  weightBytes?: number;
  /** Of the draft model that vLLM's arguments name. */
  draft?: ModelMetadata;
}

/** A model whose memory can be worked out. */
export interface Model {
  shape: Shape;
  /** Of the whole checkpoint. */
  weightBytes: number;
  parts: Parts;
  quantization?: Quantization;
  draft?: Model;
}

/** The model as vLLM sees it with these settings, or the reason why its memory cannot be worked out. */
export function describeModel(metadata: ModelMetadata, settings: EngineSettings): Model | UnknownShape {
  if (settings.unmodelled) return new UnknownShape(`the estimate does not cover vLLM's --${settings.unmodelled}`);
  const model = readModel({ ...metadata, config: override(metadata.config, settings.overrides) });
  if (model instanceof UnknownShape || !settings.speculation?.draft) return model;
  const draft = metadata.draft && readModel(metadata.draft);
  if (draft && !(draft instanceof UnknownShape)) return { ...model, draft };
  return new UnknownShape(`the estimate does not cover the draft model ${quote(settings.speculation.draft)}`);
}

function readModel({ config, weightBytes }: ModelMetadata): Model | UnknownShape {
  if (weightBytes === undefined) return new UnknownShape("the size of its weights is not published");
  try {
    const quantization = quantizationOf(config);
    return { shape: readShape(config), weightBytes, parts: readParts(config, weightBytes), quantization };
  } catch (error) {
    if (error instanceof UnknownShape) return error;
    throw error;
  }
}

function override(config: JsonObject, overrides: JsonObject = {}): JsonObject {
  if (!isObject(config.text_config) || !isObject(overrides.text_config)) return { ...config, ...overrides };
  return { ...config, ...overrides, text_config: { ...config.text_config, ...overrides.text_config } };
}
