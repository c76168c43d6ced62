import { createParser } from "eventsource-parser";
import { isObject, type JsonObject, tryParseJson } from "../../../proxy/formats/json.ts";
import { type Api, MAX_REPLY_BYTES, objectOf, readJson, readText, requestOk } from "./client.ts";
import { ApiError, refusal } from "./errors.ts";

export interface Message {
  role: "system" | "user" | "assistant";
  content: string;
}

/** The body of a chat completion, in OpenAI's own spelling. */
export interface ChatRequest {
  model: string;
  messages: readonly Message[];
  max_tokens?: number;
  temperature?: number;
}

export interface ReplyText {
  content: string;
  /** What a reasoning model thinks before it answers. */
  reasoning: string;
}

export interface Reply extends ReplyText {
  /** `stop`, or `length` for a reply that was cut short. */
  finishReason: string | null;
  usage: { promptTokens: number; completionTokens: number } | null;
}

/**
 * Streams a chat completion, passing each piece to `onText`, and resolves to the whole reply.
 *
 * @throws {ApiError} For a refusal, and for a stream that fails or ends before the reply does.
 */
export async function streamChat(api: Api, chat: ChatRequest, onText?: (piece: ReplyText) => void): Promise<Reply> {
  const body = { ...chat, stream: true, stream_options: { include_usage: true } };
  const response = await requestOk(api, "/v1/chat/completions", body);
  const reply: Reply = { content: "", reasoning: "", finishReason: null, usage: null };
  let done = false;

  for await (const data of eventsOf(api, response)) {
    done = data === "[DONE]";
    if (done) break;
    const chunk = tryParseJson(data);
    if (!isObject(chunk)) continue;
    if (chunk.error) throw refusal(api.url, response, chunk);
    const piece = absorb(reply, chunk);
    if (piece.content || piece.reasoning) onText?.(piece);
  }
  if (done || reply.finishReason) return reply;
  throw new ApiError(`The reply from ${api.url} ended before it was complete`, { nextStep: "Try again." });
}

/** Adds a chunk to the reply, and returns the text that was new. */
function absorb(reply: Reply, { choices, usage }: JsonObject): ReplyText {
  const choice = objectOf(Array.isArray(choices) ? choices[0] : undefined);
  const delta = objectOf(choice.delta ?? choice.message);
  const piece = { content: textOf(delta.content), reasoning: textOf(delta.reasoning ?? delta.reasoning_content) };
  reply.content += piece.content;
  reply.reasoning += piece.reasoning;
  reply.finishReason = textOf(choice.finish_reason) || reply.finishReason;

  const { prompt_tokens: promptTokens, completion_tokens: completionTokens } = objectOf(usage);
  if (typeof promptTokens === "number" && typeof completionTokens === "number") {
    reply.usage = { promptTokens, completionTokens };
  }
  return piece;
}

/** The data of each event. A server that ignores `stream` gives its whole answer as one. */
async function* eventsOf(api: Api, response: Response): AsyncGenerator<string> {
  if (response.headers.get("content-type")?.includes("json")) {
    yield JSON.stringify(await readJson(api, response) ?? null);
    return;
  }
  const events: string[] = [];
  const parser = createParser({ onEvent: ({ data }) => void events.push(data) });
  let pendingChars = 0;
  for await (const text of readText(api, response)) {
    parser.feed(text);
    pendingChars = events.length > 0 ? 0 : pendingChars + text.length;
    if (pendingChars > MAX_REPLY_BYTES) {
      throw new ApiError(`${api.url} sent an event of over ${MAX_REPLY_BYTES / 2 ** 20} MiB`, {
        nextStep: "Check that it is an OpenAI-compatible API.",
      });
    }
    yield* events.splice(0);
  }
}

function textOf(value: unknown): string {
  return typeof value === "string" ? value : "";
}
