import { invalidRequest } from "../errors.ts";
import { isCount } from "../formats/json.ts";
import type { Demand } from "../keys/quotas.ts";
import { isTokenList, type Member, type Outline } from "../relay/body/outline.ts";
import type { RequestBody } from "../relay/body/request_body.ts";
import { audioTokens } from "../relay/tokens.ts";
import type { Route } from "../routes.ts";
import { soundLength } from "./sound_length.ts";

/** Stands for the context length of an engine that has not named its own. */
export const ASSUMED_CONTEXT = 32_768;
/** What a chat template may add to a prompt. */
const TEMPLATE_TOKENS = 256;
/** What OpenAI and vLLM give a text completion that names no length. */
const DEFAULT_TEXT_TOKENS = 16;

/** A guess at the prompt, for when the engine does not count it. */
export function promptOf({ spool, outline }: RequestBody): number {
  return outline?.tokens ?? (spool.size > 0 ? audioTokens(soundLength(spool).likely) ?? 0 : 0);
}

/** The longest answer that a request asks for: `Infinity` if it names no length, or one that could mean anything. */
export function askedLength({ lengthFields = [], path }: Route, outline: Outline): number {
  if (path === "/v1/completions" && !outline.members.has("max_tokens")) return DEFAULT_TEXT_TOKENS;
  const lengths = namedLengths(lengthFields, outline).map(([, length]) => length);
  return lengths.length > 0 ? Math.max(...lengths) : Infinity;
}

export function namedLengths(fields: readonly Member[], outline: Outline): [Member, number][] {
  return fields.filter((name) => outline.members.has(name) && outline.get(name) !== null).map((name) => {
    const length = outline.get(name);
    // With `echo`, 0 asks for the prompt alone. Otherwise some engines take it for no limit.
    const isLimit = isCount(length) && (length > 0 || outline.get("echo") === true);
    return [name, isLimit ? length : Infinity];
  });
}

/**
 * What a request could cost, if each answer may be `length` long. No token is shorter than a byte.
 *
 * @throws {ApiError} 400 if the number of answers is not plain, as the engine might still read a large one in it.
 */
export function demandOf(route: Route, body: RequestBody, length: number, context: number | null): Demand {
  const { spool, outline } = body;
  const prompt = promptOf(body);
  if (!outline) {
    // Twice the sound leaves room for its transcript.
    return {
      prompt,
      promptAtMost: 2 * (audioTokens(soundLength(spool).atMost) ?? Infinity),
      answers: 0,
      tokensEach: 0,
    };
  }
  const { items, sharedBytes } = outline.batch;
  const isChat = route.lengthFields !== undefined && route.path !== "/v1/completions";
  const prompts = isChat ? 1 : route.lengthFields ? promptCount(outline) : items;
  // A query is read again with each of its documents.
  const textAtMost = spool.size + TEMPLATE_TOKENS + (prompts - 1) * sharedBytes;
  const promptAtMost = outline.hasMedia
    ? prompts * (context ?? ASSUMED_CONTEXT)
    : Math.min(textAtMost, Math.max(prompts, items) * (context ?? Infinity));
  const answers = route.lengthFields ? prompts * Math.max(copies(outline, "n"), copies(outline, "best_of")) : 0;
  const tokensEach = Math.min(length, context ?? (length === Infinity ? ASSUMED_CONTEXT : Infinity));
  return { prompt, promptAtMost: Math.max(prompt, promptAtMost), answers, tokensEach };
}

/** A text completion takes a text, a list of token numbers, or a list of either. Embeddings may stand beside them. */
function promptCount({ members }: Outline): number {
  const [prompt, embeddings] = (["prompt", "prompt_embeds"] as const).map((name) => {
    const member = members.get(name);
    if (!member || member.head === "null") return 0;
    return member.head.startsWith("[") && !isTokenList(member) ? member.items : 1;
  });
  return Math.max(1, (prompt ?? 0) + (embeddings ?? 0));
}

function copies(outline: Outline, name: "n" | "best_of"): number {
  const count = outline.get(name);
  if (!outline.members.has(name) || count === null) return 1;
  if (isCount(count) && count > 0) return count;
  throw invalidRequest(400, `"${name}" must be a whole number above 0.`);
}
