import { isObject, type JsonObject } from "../../formats/json.ts";
import { readUsage } from "../tokens.ts";
import { StreamMeter } from "./meter.ts";

const ENDINGS: unknown[] = ["response.completed", "response.incomplete", "response.failed"];

/** OpenAI's Responses: only the last event has usage. */
export class ResponsesMeter extends StreamMeter {
  protected readPayload({ type, response }: JsonObject): void {
    if (typeof type === "string" && type.endsWith(".delta")) this.pieces++;
    if (!ENDINGS.includes(type)) return;
    this.closed = true;
    this.failed ||= type === "response.failed";
    if (isObject(response)) this.settle(readUsage(response.usage));
  }
}
