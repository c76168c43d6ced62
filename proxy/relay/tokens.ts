import { isCount, isObject, type JsonObject } from "../formats/json.ts";

/** What the engine said that a request cost. Either figure may be missing. */
export interface Reported {
  prompt?: number;
  completion?: number;
}

/** About what English text averages in current tokenizers. */
const BYTES_PER_TOKEN = 4;
/** Where requests and replies keep their text. Images and audio are under other names, and do not count. */
const TEXT_FIELDS = (
  "system instructions messages prompt input query documents texts " +
  "choices message output content text reasoning tool_calls function arguments"
).split(" ");
const MAX_DEPTH = 12;

/** Reads a `usage` object in OpenAI's, Anthropic's or Cohere's spelling. */
export function readUsage(usage: unknown): Reported | undefined {
  if (!isObject(usage)) return undefined;
  const completion = count(usage.completion_tokens) ?? count(usage.output_tokens);
  const prompt = count(usage.prompt_tokens) ?? inputTokens(usage) ??
    (completion === undefined ? count(usage.total_tokens) : undefined);
  return prompt === undefined && completion === undefined ? undefined : { prompt, completion };
}

/** The usage in the body of a reply that is not a stream. */
export function usageOfReply(body: unknown): Reported | undefined {
  if (!isObject(body)) return undefined;
  return readUsage(body.usage) ?? (isObject(body.meta) ? readUsage(body.meta.billed_units) : undefined);
}

/** A guess at the tokens of a request or reply, for when the engine does not say. */
export function estimateTokens(body: unknown): number {
  return Math.ceil(textLength(body, 0) / BYTES_PER_TOKEN);
}

function inputTokens(usage: JsonObject): number | undefined {
  const uncached = count(usage.input_tokens);
  if (uncached === undefined) return undefined;
  return uncached + (count(usage.cache_read_input_tokens) ?? 0) + (count(usage.cache_creation_input_tokens) ?? 0);
}

function count(value: unknown): number | undefined {
  // A wild figure must not push a sum past what the usage file can hold.
  return isCount(value) && value < 2 ** 32 ? value : undefined;
}

function textLength(value: unknown, depth: number): number {
  if (typeof value === "string") return value.length;
  // A prompt may be a list of token numbers.
  if (typeof value === "number") return BYTES_PER_TOKEN;
  if (depth > MAX_DEPTH) return 0;
  const parts: unknown[] = Array.isArray(value) ? value : isObject(value) ? TEXT_FIELDS.map((name) => value[name]) : [];
  return parts.reduce((sum: number, part) => sum + textLength(part, depth + 1), 0);
}
