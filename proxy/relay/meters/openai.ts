import { isObject, type JsonObject } from "../../formats/json.ts";
import { withData } from "../events.ts";
import { withoutMember } from "../json_text.ts";
import { readUsage, type Reported } from "../tokens.ts";
import { StreamMeter } from "./meter.ts";
import { readTokenChunk } from "./token_chunk.ts";

/** The usage reports that the proxy asked for and the client did not. */
export interface AddedUsage {
  total: boolean;
  running: boolean;
}

/** OpenAI's chat and text completions. It also takes out the usage that only the proxy asked for. */
export class OpenAiMeter extends StreamMeter {
  /** vLLM keeps running totals for each choice, and a batch has several prompts. */
  readonly #prompts = new Totals();
  readonly #completions = new Totals();
  #hasRunningTotals = false;
  readonly #openChoices = new Set<unknown>();
  #chunks = 0;

  constructor(private readonly added: AddedUsage, private readonly choicesPerPrompt = 1) {
    super();
  }

  override get promptTokens(): number | undefined {
    return this.reported.prompt ?? this.#prompts.sum;
  }

  override get completionTokens(): number {
    return this.reported.completion ?? this.#completions.sum ?? this.pieces;
  }

  /** Some engines finish every choice and send no `[DONE]`. */
  override get whole(): boolean {
    return super.whole || (this.#chunks > 0 && this.#openChoices.size === 0);
  }

  override read(event: string): string {
    const token = !this.closed && readTokenChunk(event);
    if (!token) return super.read(event);
    // What `readPayload` comes to for such a chunk.
    this.#chunks++;
    this.pieces++;
    this.#openChoices.add(token.index);
    this.#advance(token.index, token);
    this.#hasRunningTotals = true;
    return this.added.running ? token.bare : event;
  }

  protected readPayload(chunk: JsonObject, event: string, data: string): string | void {
    const choices = Array.isArray(chunk.choices) ? chunk.choices.filter(isObject) : [];
    const usage = readUsage(chunk.usage);
    if (usage && (choices.length === 0 || (this.whole && !choices.some(isNews)))) {
      this.settle(usage);
      return this.added.total && !chunk.error ? "" : event;
    }
    const [first] = choices;
    if (!first) return;

    this.#chunks++;
    for (const choice of choices) {
      if (hasOutput(choice)) this.pieces++;
      if (choice.finish_reason) this.#openChoices.delete(choice.index);
      else if (!this.whole || this.#chunks === 1 || hasOutput(choice)) this.#openChoices.add(choice.index);
    }
    if (!usage) return;

    this.#advance(typeof first.index === "number" ? first.index : 0, usage);
    // Usage on the last chunk alone is not our doing: some engines send that to everyone.
    this.#hasRunningTotals ||= this.#chunks === 1 || !first.finish_reason;
    if (this.added.running && this.#hasRunningTotals) return withData(event, data, withoutMember(data, "usage"));
  }

  #advance(choice: number, { prompt, completion }: Reported): void {
    this.#prompts.set(Math.floor(choice / this.choicesPerPrompt), prompt);
    this.#completions.set(choice, completion);
  }
}

/** The sum of the latest figure under each number. */
class Totals {
  sum: number | undefined;
  readonly #latest = new Map<number, number>();

  set(index: number, figure: number | undefined): void {
    const before = this.#latest.get(index);
    if (figure === undefined || figure === before) return;
    this.sum = (this.sum ?? 0) + figure - (before ?? 0);
    this.#latest.set(index, figure);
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
