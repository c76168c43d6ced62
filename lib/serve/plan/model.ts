import { usageError } from "../../base/errors.ts";
import { parseTokens, quote } from "../../base/quantities.ts";
import { isModelId } from "../../models/metadata/hub.ts";
import { locationOf, onVolume } from "../../models/metadata/location.ts";

const MODEL_PAGE = /^(?:https?:\/\/)?(?:www\.)?(?:huggingface\.co|hf\.co)\/(.*?)(?:\/tree\/main)?\/?$/;
const MAX_LENGTH = 256;
const MAX_PATH_LENGTH = 1024;

/** Reads a Hugging Face model id, or the address of the model's page. */
export function parseModelId(text: string): string {
  const typed = text.length <= MAX_LENGTH ? text.trim() : "";
  const id = MODEL_PAGE.exec(typed)?.[1] ?? typed;
  if (/^hf_[A-Za-z0-9]{20,}$/.test(id)) {
    throw usageError("That is a Hugging Face token, not a model", "Put the token in HF_TOKEN.");
  }
  if (isModelId(id)) return id;
  throw usageError(
    `${quote(text)} is not a Hugging Face model id`,
    "Write it as OWNER/NAME, such as Qwen/Qwen3-8B, or a folder as ./PATH. For a branch, add `-- --revision NAME`.",
  );
}

/** Reads where weights are: a model of the Hub, a folder, or `volume:NAME/PATH`. */
export function parseSource(text: string): string {
  const typed = text.trim();
  if (typed.length > MAX_PATH_LENGTH || /\p{Cc}/u.test(typed) || !typed.isWellFormed()) return parseModelId(text);
  const location = locationOf(typed);
  if (location.kind === "hub") return parseModelId(text);
  return location.kind === "volume" ? onVolume(location.address) : typed;
}

/** What a plan says where the model has no parser. A plan that says nothing gets those of `parsersByName`. */
export const NO_PARSER = "none";

export function parseParserName(text: string): string {
  if (/^\w[\w-]{0,63}$/.test(text.trim())) return text.trim();
  throw usageError(`${quote(text)} is not the name of a parser`, `Give vLLM's name for it, or "${NO_PARSER}".`);
}

/** Tokens in a prompt and its reply. `auto` is the most that the model and the GPU allow. */
export type ContextLength = number | "auto";

export function parseContext(text: string): ContextLength {
  return text.trim().toLowerCase() === "auto" ? "auto" : parseTokens(text);
}
