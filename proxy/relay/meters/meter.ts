import { isObject, type JsonObject, tryParseJson } from "../../formats/json.ts";
import { dataOf } from "../events.ts";
import type { Reported } from "../tokens.ts";

/** Follows one stream: counts its tokens, and sees how it ends. Each dialect has its own. */
export abstract class StreamMeter {
  /** Events that carried output. */
  pieces = 0;
  /** The engine has sent its closing event. */
  closed = false;
  /** The engine has sent an error event. */
  failed = false;
  protected readonly reported: Reported = {};

  /** Undefined until the engine says. */
  get promptTokens(): number | undefined {
    return this.reported.prompt;
  }

  /** The engine's own figure where it has given one, and otherwise one for each piece of output. */
  get completionTokens(): number {
    return this.reported.completion ?? this.pieces;
  }

  /** Whether the stream may end here. */
  get whole(): boolean {
    return this.closed || this.failed;
  }

  /** Takes one whole event, and gives what the client is to get: mostly the same, at times less or nothing. */
  read(event: string): string {
    const data = dataOf(event);
    if (data.startsWith("[DONE]")) this.closed = true;
    const payload = this.closed || data === "" ? undefined : tryParseJson(data);
    if (!isObject(payload)) return event;
    if (payload.error || payload.type === "error") this.failed = true;
    return this.readPayload(payload, event, data) ?? event;
  }

  /** Gives what to send in the event's place, if not the event itself. */
  protected abstract readPayload(payload: JsonObject, event: string, data: string): string | void;

  protected settle(usage: Reported | undefined): void {
    // No prompt is empty: 0 stands for "not known yet" or "said before".
    this.reported.prompt = usage?.prompt || this.reported.prompt;
    this.reported.completion = usage?.completion ?? this.reported.completion;
  }
}
