/** LoRA adapters as PEFT saves them. */
import { isCount, isObject, type JsonObject } from "../../../proxy/formats/json.ts";
import { CliError, usageError } from "../../base/errors.ts";
import { quote } from "../../base/quantities.ts";
import { shellQuote } from "../../base/quoting.ts";
import { type Checkpoint, findFlaw, readCheckpoint } from "./checkpoint.ts";
import { isModelId } from "./hub.ts";
import { shortName } from "./location.ts";
import { readJson } from "./read.ts";
import { ADAPTER_CONFIG, MAX_CONFIG_BYTES, type Source } from "./source.ts";

/** The values that vLLM's `--max-lora-rank` takes. */
export const LORA_RANKS = [1, 8, 16, 32, 64, 128, 256, 320, 512];

const WEIGHTS = ["adapter_model.safetensors", "adapter_model.bin"];
const CACHED_MODEL = /models--([\w.-]+?)--([\w.-]+)[\\/]snapshots[\\/]/;

export interface Adapter {
  checkpoint: Checkpoint;
  /** The smallest of `LORA_RANKS` that holds it. */
  rank: number;
  /** The model that it was trained on, as the trainer named it. That may be a folder of another machine. */
  trainedOn: string;
  /** That model's id, if it is one of the Hub. */
  base?: string;
}

/** @throws {CliError} If it is not a whole adapter that vLLM can load. */
export async function readAdapter(source: Source): Promise<Adapter> {
  const { name, files } = source;
  if (!files.has(ADAPTER_CONFIG)) {
    throw new CliError(`${name} has no ${ADAPTER_CONFIG}, so it is not a LoRA adapter`, {
      nextStep: "Give the folder that PEFT's save_pretrained() wrote. A whole model is deployed without --lora.",
    });
  }
  const config = await readJson(source, ADAPTER_CONFIG, MAX_CONFIG_BYTES);
  const ranks = [config.r, ...Object.values(isObject(config.rank_pattern) ? config.rank_pattern : {})];
  const rank = LORA_RANKS.find((limit) => ranks.every((each) => isCount(each) && each > 0 && each <= limit));
  const obstacle = unsupported(config);
  if (obstacle || !rank) {
    const reason = obstacle ?? `has a rank that is not from 1 to ${LORA_RANKS.at(-1)}`;
    throw new CliError(`vLLM cannot serve the adapter ${name}: it ${reason}`, {
      nextStep: "Merge it into its model with PEFT's merge_and_unload(), save that, and deploy the result.",
    });
  }
  const checkpoint = await readCheckpoint(source, WEIGHTS.filter((file) => files.has(file)).slice(0, 1));
  const flaw = findFlaw(checkpoint, new Map(), { needsTokenizer: false });
  if (flaw) throw flaw;

  const trainedOn = typeof config.base_model_name_or_path === "string" ? config.base_model_name_or_path.trim() : "";
  const base = isModelId(trainedOn) ? trainedOn : CACHED_MODEL.exec(trainedOn)?.slice(1).join("/");
  return { checkpoint, rank, trainedOn, base };
}

export function isAdapter({ files }: Source): boolean {
  return files.has(ADAPTER_CONFIG) && !files.has("config.json") && !files.has("params.json");
}

/** @throws {CliError} If the adapter does not name a model of the Hub. */
export function baseOf({ base, trainedOn, checkpoint: { source: { name } } }: Adapter): string {
  if (base) return base;
  const reason = trainedOn ? `it was trained on ${quote(trainedOn)}, which is not on Hugging Face` : "it names none";
  throw usageError(
    `Cannot find the model of the adapter ${name}: ${reason}`,
    `Name the model first, and add --lora ${shellQuote(`${shortName(name)}=${name}`)}.`,
  );
}

/** What vLLM's `PEFTHelper` refuses. */
function unsupported(config: JsonObject): string | undefined {
  const { peft_type: type = "LORA", bias = "none", modules_to_save: saved, init_lora_weights: init } = config;
  if (type !== "LORA") return `is of the type ${JSON.stringify(type)}, not LoRA`;
  if (bias !== "none") return "trains biases";
  const whole = Array.isArray(saved) ? saved.filter((module) => module !== "classifier" && module !== "score") : [];
  if (whole.length > 0) return `replaces whole modules (${whole.join(", ")})`;
  if (typeof init === "string" && !/^(gaussian|eva|orthogonal|mica|lora_ga)$/i.test(init)) {
    return `was started with ${JSON.stringify(init)}, which changes the model's own weights`;
  }
  const feature = ["use_dora", "lora_bias", "alora_invocation_tokens", "layer_replication", "use_bdlora", "use_qalora"]
    .find((name) => Array.isArray(config[name]) ? config[name].length > 0 : config[name]);
  return feature && `was trained with ${feature}`;
}
