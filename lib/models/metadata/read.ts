/** Reads what the fit check needs of a model: its config, and the size of its weights. */
import { FormatError, isObject, type JsonObject, parseJsonFile } from "../../../proxy/formats/json.ts";
import { decodeText, EncodingError } from "../../../proxy/formats/text.ts";
import { CliError } from "../../base/errors.ts";
import type { ModelMetadata } from "../fit/model.ts";
import { quantizationOf } from "../fit/quantization.ts";
import type { EngineSettings } from "../fit/vllm_flags.ts";
import { hubFromEnvironment, isModelId, openHub } from "./hub.ts";
import { ADAPTER_CONFIG, MAX_CONFIG_BYTES, MAX_LISTING_BYTES, NotWhole, type Source } from "./source.ts";

const CONFIG = "config.json";
const MISTRAL_CONFIG = "params.json";
const MODELOPT_CONFIG = "hf_quant_config.json";
const INDEX = "model.safetensors.index.json";
const SHARD_NUMBER = /-\d+(?=-of-\d+\.)/;

/** Python writes these words into JSON and reads them back, and real configs hold them. */
const NOT_FINITE = /(Infinity|NaN)(?=\s*[,\]}])/g;

/**
 * Reads a model's config and sizes its weights, without reading them.
 *
 * @throws {CliError} If it is not a model that vLLM can load.
 */
export async function readMetadata(source: Source): Promise<ModelMetadata> {
  checkLoadable(source);
  const [config, files] = await Promise.all([readConfig(source), weightFiles(source)]);
  return { config, weightBytes: files.length > 0 ? await loadedBytes(source, files, config) : undefined };
}

/** The metadata of the draft model that vLLM's arguments name, if that is one of the Hub. */
export async function readDraft({ speculation }: EngineSettings): Promise<ModelMetadata | undefined> {
  const id = speculation?.draft;
  return id && isModelId(id) ? await readMetadata(await openHub(id, hubFromEnvironment())) : undefined;
}

/** A model's config as vLLM assembles it, under the names that a `config.json` uses. */
export async function readConfig(source: Source): Promise<JsonObject> {
  const read = (file: string): Promise<JsonObject> => readJson(source, file, MAX_CONFIG_BYTES);
  if (!source.files.has(CONFIG)) return fromMistral(await read(MISTRAL_CONFIG));
  const config = await read(CONFIG);
  if (quantizationOf(config) || !source.files.has(MODELOPT_CONFIG)) return config;
  return { ...config, quantization_config: await read(MODELOPT_CONFIG) };
}

function fromMistral(params: JsonObject): JsonObject {
  return {
    model_type: "mistral",
    max_position_embeddings: 128_000,
    sliding_window: null,
    hidden_size: params.dim,
    intermediate_size: params.hidden_dim,
    num_key_value_heads: params.n_kv_heads,
    ...isObject(params.quantization) && { quantization_config: {} },
    ...params,
  };
}

function checkLoadable({ name, files }: Source): void {
  const has = (pattern: RegExp): boolean => [...files.keys()].some((file) => pattern.test(file));
  const refuse = (reason: string, nextStep: string): never => {
    throw new CliError(`${name} ${reason}`, { nextStep });
  };
  if (has(/\.gguf$/i) && !has(/\.(safetensors|bin|pt|pth)$/)) {
    refuse("holds only GGUF files, which are for llama.cpp", "Use the original model, or an AWQ or FP8 copy of it.");
  }
  if (files.has(CONFIG) || files.has(MISTRAL_CONFIG)) return;
  if (files.has(ADAPTER_CONFIG)) {
    throw new NotWhole(`${name} is an adapter, not a whole model`, {
      nextStep: "Use the model it was trained on, or merge the two.",
    });
  }
  const saves = files.size === 0 ? " If it holds checkpoints, give the folder of one." : "";
  refuse(
    "has no config.json, so it is not a model that vLLM can load",
    `Use a model in the Transformers format.${saves}`,
  );
}

export async function readJson(source: Source, file: string, maxBytes: number): Promise<JsonObject> {
  try {
    const text = decodeText(await source.read(file, maxBytes)).replace(NOT_FINITE, "1e999");
    const json = parseJsonFile(new TextEncoder().encode(text), Infinity);
    if (isObject(json)) return json;
    throw new FormatError("it is not a JSON object");
  } catch (cause) {
    if (!(cause instanceof FormatError || cause instanceof EncodingError)) throw cause;
    throw new CliError(`Cannot read ${file} of ${source.name}: ${cause.message}`, {
      cause,
      nextStep: "Repair the file, or use another copy of the model.",
    });
  }
}

/** The files that vLLM loads. Many repositories hold the same weights again, in a subfolder or another format. */
export async function weightFiles(source: Source): Promise<string[]> {
  const named = (pattern: RegExp): string[] => [...source.files.keys()].filter((file) => pattern.test(file));
  const files = named(/^[^/]+\.safetensors$/);
  if (files.length === 0) return named(/^pytorch_model[^/]*\.bin$/);
  // An index can take megabytes, so it is read only when the names leave a doubt.
  if (new Set(files.map((file) => file.replace(SHARD_NUMBER, ""))).size === 1) return checkComplete(source, files);
  if (!source.files.has(INDEX)) return files.includes("model.safetensors") ? ["model.safetensors"] : files;

  const { weight_map: map } = await readJson(source, INDEX, MAX_LISTING_BYTES);
  const listed = new Set(isObject(map) ? Object.values(map) : []);
  return checkComplete(source, files.filter((file) => listed.has(file)));
}

function checkComplete({ name }: Source, files: string[]): string[] {
  const expected = Number(/-of-(\d+)\./.exec(files[0] ?? "")?.[1] ?? 0);
  if (files.length >= expected) return files;
  throw new CliError(`${name} holds only ${files.length} of its ${expected} weight files`, {
    nextStep: "Let its download or upload finish, then try again.",
  });
}

async function loadedBytes(source: Source, files: string[], config: JsonObject): Promise<number | undefined> {
  const sizes = files.map((file) => source.files.get(file) ?? NaN);
  const stored = sizes.reduce((sum, size) => sum + size, 0);
  const counts = Object.entries(await source.countValues(files));
  // Packed values are counted in more than one way, so only the files tell the size of a quantised checkpoint.
  if (quantizationOf(config)) return stored || undefined;

  const sum = (bytesOf: (bits: number) => number): number =>
    counts.reduce((total, [type, count]) => total + count * bytesOf(Number(/\d+/.exec(type)?.[0] ?? 8)), 0);
  const [asStored, asLoaded] = [sum((bits) => bits / 8), sum((bits) => Math.min(bits, 16) / 8)];
  if (asStored > 0 && Number.isFinite(asStored)) return stored ? stored * asLoaded / asStored : asLoaded;
  return stored / ((config.dtype ?? config.torch_dtype) === "float32" ? 2 : 1) || undefined;
}
