import { isCount, isObject, type JsonObject } from "../formats/json.ts";
import type { Outline } from "./body/outline.ts";

/** What the engine said that a request cost. Either figure may be missing. */
export interface Reported {
  prompt?: number;
  completion?: number;
}

/** Whisper reads 30 seconds of sound as 1,500 positions. */
const AUDIO_TOKENS_PER_SECOND = 50;

/** Reads a `usage` object in OpenAI's, Anthropic's or Cohere's spelling. */
export function readUsage(usage: unknown): Reported | undefined {
  if (!isObject(usage)) return undefined;
  const completion = count(usage.completion_tokens) ?? count(usage.output_tokens);
  const prompt = count(usage.prompt_tokens) ?? inputTokens(usage) ?? audioTokens(usage.seconds) ??
    (completion === undefined ? count(usage.total_tokens) : undefined);
  return prompt === undefined && completion === undefined ? undefined : { prompt, completion };
}

/** The usage in the body of a reply that is not a stream. */
export function usageOfReply(reply: Pick<Outline, "get">): Reported {
  const meta = reply.get("meta");
  return readUsage(reply.get("usage")) ?? readUsage(isObject(meta) && meta.billed_units) ??
    { prompt: audioTokens(Number(reply.get("duration") ?? NaN)) };
}

export function audioTokens(seconds: unknown): number | undefined {
  return typeof seconds === "number" ? count(Math.ceil(seconds) * AUDIO_TOKENS_PER_SECOND) : undefined;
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
