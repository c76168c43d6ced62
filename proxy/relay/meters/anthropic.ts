import { isObject, type JsonObject } from "../../formats/json.ts";
import { readUsage } from "../tokens.ts";
import { StreamMeter } from "./meter.ts";

/** Anthropic's Messages: the prompt is counted in the first event, and the completion near the last. */
export class AnthropicMeter extends StreamMeter {
  protected readPayload({ type, message, usage }: JsonObject): void {
    if (type === "content_block_delta") this.pieces++;
    else if (type === "message_delta") this.settle(readUsage(usage));
    else if (type === "message_stop") this.closed = true;
    else if (type === "message_start" && isObject(message)) this.settle({ prompt: readUsage(message.usage)?.prompt });
  }
}
