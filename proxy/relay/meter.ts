import { isObject, type JsonObject, tryParseJson } from "../formats/json.ts";
import type { Dialect } from "../routes.ts";
import { dataOf, withData } from "./events.ts";
import { withoutMember } from "./json_text.ts";
import type { AddedUsage } from "./stream_options.ts";
import { readTokenChunk, type TokenChunk } from "./token_chunk.ts";
import { readUsage, type Reported } from "./tokens.ts";

const RESPONSE_ENDINGS: unknown[] = ["response.completed", "response.incomplete", "response.failed"];

/** Follows one stream: counts its tokens, sees how it ends, and takes out the usage that only the proxy asked for. */
export class StreamMeter {
  /** Undefined until the engine says. */
  promptTokens: number | undefined;
  /** Events that carried output. */
  pieces = 0;
  /** The engine has sent its closing event. */
  closed = false;
  /** The engine has sent an error event. */
  failed = false;

  readonly #dialect: Dialect;
  readonly #added: AddedUsage;
  #finalTokens: number | undefined;
  /** vLLM keeps a running total for each choice. */
  readonly #runningTokens = new Map<unknown, number>();
  #runningSum = 0;
  #hasRunningTotals = false;
  readonly #openChoices = new Set<unknown>();
  #chunks = 0;

  constructor(dialect: Dialect, added: AddedUsage) {
    this.#dialect = dialect;
    this.#added = added;
  }

  /** The engine's own figure where it has given one, and otherwise one for each piece of output. */
  get completionTokens(): number {
    return this.#finalTokens ?? (this.#runningTokens.size > 0 ? this.#runningSum : this.pieces);
  }

  /** Whether the stream may end here. Some engines finish every choice and send no `[DONE]`. */
  get whole(): boolean {
    return this.closed || this.failed || (this.#chunks > 0 && this.#openChoices.size === 0);
  }

  /** Takes one whole event, and gives what the client is to get: mostly the same, at times less or nothing. */
  read(event: string): string {
    const token = this.#dialect === "openai" && !this.closed && readTokenChunk(event);
    if (token) return this.#readToken(token, event);

    const data = dataOf(event);
    if (data.startsWith("[DONE]")) this.closed = true;
    const payload = this.closed || data === "" ? undefined : tryParseJson(data);
    if (!isObject(payload)) return event;
    if (payload.error || payload.type === "error") this.failed = true;
    if (this.#dialect === "openai") return this.#readChunk(payload, event, data);
    if (this.#dialect === "anthropic") this.#readMessageEvent(payload);
    else this.#readResponseEvent(payload);
    return event;
  }

  /** What `#readChunk` comes to for such a chunk. */
  #readToken(token: TokenChunk, event: string): string {
    this.#chunks++;
    this.pieces++;
    this.#openChoices.add(token.index);
    this.#advance(token.index, token);
    this.#hasRunningTotals = true;
    return this.#added.running ? token.bare : event;
  }

  #readChunk(chunk: JsonObject, event: string, data: string): string {
    const choices = Array.isArray(chunk.choices) ? chunk.choices.filter(isObject) : [];
    const usage = readUsage(chunk.usage);
    if (usage && (choices.length === 0 || (this.whole && !choices.some(isNews)))) {
      this.#settle(usage);
      return this.#added.total && !chunk.error ? "" : event;
    }
    const [first] = choices;
    if (!first) return event;

    this.#chunks++;
    for (const choice of choices) {
      if (hasOutput(choice)) this.pieces++;
      if (choice.finish_reason) this.#openChoices.delete(choice.index);
      else if (!this.whole || this.#chunks === 1 || hasOutput(choice)) this.#openChoices.add(choice.index);
    }
    if (!usage) return event;

    this.#advance(first.index, usage);
    // Usage on the last chunk alone is not our doing: some engines send that to everyone.
    this.#hasRunningTotals ||= this.#chunks === 1 || !first.finish_reason;
    return this.#added.running && this.#hasRunningTotals ? withData(event, data, withoutMember(data, "usage")) : event;
  }

  #readMessageEvent({ type, message, usage }: JsonObject): void {
    if (type === "content_block_delta") this.pieces++;
    else if (type === "message_delta") this.#settle(readUsage(usage));
    else if (type === "message_stop") this.closed = true;
    else if (type === "message_start" && isObject(message)) this.#settle({ prompt: readUsage(message.usage)?.prompt });
  }

  #readResponseEvent({ type, response }: JsonObject): void {
    if (typeof type === "string" && type.endsWith(".delta")) this.pieces++;
    if (!RESPONSE_ENDINGS.includes(type)) return;
    this.closed = true;
    this.failed ||= type === "response.failed";
    if (isObject(response)) this.#settle(readUsage(response.usage));
  }

  #advance(choice: unknown, { prompt, completion }: Reported): void {
    this.promptTokens = prompt ?? this.promptTokens;
    if (completion === undefined) return;
    this.#runningSum += completion - (this.#runningTokens.get(choice) ?? 0);
    this.#runningTokens.set(choice, completion);
  }

  #settle(usage: Reported | undefined): void {
    // No prompt is empty: 0 stands for "not known yet" or "said before".
    this.promptTokens = usage?.prompt || this.promptTokens;
    this.#finalTokens = usage?.completion ?? this.#finalTokens;
  }
}

function hasOutput({ text, delta }: JsonObject): boolean {
  if (!isObject(delta)) return Boolean(text);
  const callsTool = Array.isArray(delta.tool_calls) && delta.tool_calls.length > 0;
  return Boolean(delta.content || delta.reasoning || delta.reasoning_content || callsTool);
}

function isNews(choice: JsonObject): boolean {
  return Boolean(choice.finish_reason) || hasOutput(choice);
}
