/** Which of a model's files vLLM loads, and whether they are all there. */
import { CliError } from "../../base/errors.ts";
import { weightFiles } from "./read.ts";
import { PART_FOLDER, type Source } from "./source.ts";

/** A source with what had to be read to tell its weights from other copies of them. */
export interface Checkpoint {
  source: Source;
  /** Those in the Transformers format. */
  weights: string[];
  /** A weight file that ends before its last tensor. */
  cutShort?: string;
}

type Flags = ReadonlyMap<string, string>;

/** What a model reads besides its weights: configs, vocabularies, templates and its own code. */
const SUPPORT = /(\.(json|txt|model|model\.v\w+|spm|tiktoken|jinja|py|yaml|vocab|codes|bpe)|_linear\.pt)$/;
const NOT_SUPPORT = /^\.|^(trainer_state|.*_results|.*credentials.*|.*secret.*)\.json$/;
const TOKENIZER =
  /^(tokenizer\.(json|model.*)|tekken\.json|vocab\.(json|txt)|tokenization_.*\.py|.*\.(model|spm|tiktoken))$/;
/** Some of a trainer's state is saved in the formats of weights. */
const TRAINING_STATE = /^(training_args|optimizer|scheduler|scaler|rng_state)/;

export async function readCheckpoint(source: Source, known?: string[]): Promise<Checkpoint> {
  const weights = known ?? await weightFiles(source);
  return { source, weights, cutShort: await source.findCutShort?.(weights) };
}

/** The paths of all that a start with these flags of vLLM reads. */
export function loadedFiles(checkpoint: Checkpoint, flags: Flags): string[] {
  const paths = [...checkpoint.source.files.keys()];
  const isSupport = (path: string): boolean => {
    const [first = "", second] = path.split("/");
    if (second === undefined) return SUPPORT.test(path) && !NOT_SUPPORT.test(path);
    if (!PART_FOLDER.test(first)) return path.endsWith(".py");
    return SUPPORT.test(path) || path.endsWith(".safetensors") ||
      (path.endsWith(".bin") && !paths.includes(`${first}/model.safetensors`));
  };
  return [...paths.filter(isSupport), ...loadedWeights(checkpoint, flags)].sort();
}

/** As vLLM's default loader chooses. It prefers Mistral's own format where a repository has both. */
function loadedWeights({ source, weights }: Checkpoint, flags: Flags): string[] {
  const format = flags.get("load-format") ?? "auto";
  const named = (pattern: RegExp): string[] =>
    [...source.files.keys()].filter((path) => pattern.test(path) && !TRAINING_STATE.test(path));
  if (format === "dummy") return [];
  const choices = [
    format === "auto" || format === "mistral" ? named(/^consolidated[^/]*\.safetensors$/) : [],
    format === "pt" ? [] : weights,
    format === "pt" ? [] : named(/^[^/]+\.bin$/),
    named(/^[^/]+\.pt$/),
  ];
  return choices.find((files) => files.length > 0) ?? [];
}

/** Why vLLM would fail on these files, after its GPU has been paid for. */
export function findFlaw(checkpoint: Checkpoint, flags: Flags, { needsTokenizer = true } = {}): CliError | undefined {
  const { source: { name, files }, cutShort } = checkpoint;
  const weights = loadedWeights(checkpoint, flags);
  const unfinished = cutShort ?? weights.find((file) => files.get(file) === 0);
  const nextStep = "Let its saving, download or upload finish, or save it again.";
  if (unfinished) return new CliError(`${unfinished} of ${name} is cut short`, { nextStep });
  if (weights.length === 0 && flags.get("load-format") !== "dummy") {
    return new CliError(`${name} has no weight files`, { nextStep });
  }
  const hasTokenizer = [...files.keys()].some((file) => TOKENIZER.test(file));
  if (hasTokenizer || !needsTokenizer || flags.has("tokenizer") || flags.has("skip-tokenizer-init")) return undefined;
  return new CliError(`${name} has no tokenizer files`, {
    nextStep: "Save them beside the weights with tokenizer.save_pretrained(), or name the model that has them " +
      "with `-- --tokenizer OWNER/NAME`.",
  });
}
