import type { Dialect } from "../../routes.ts";
import { AnthropicMeter } from "./anthropic.ts";
import type { StreamMeter } from "./meter.ts";
import { type AddedUsage, OpenAiMeter } from "./openai.ts";
import { ResponsesMeter } from "./responses.ts";

export function meterFor(dialect: Dialect, added: AddedUsage, choicesPerPrompt?: number): StreamMeter {
  if (dialect === "openai") return new OpenAiMeter(added, choicesPerPrompt);
  return dialect === "anthropic" ? new AnthropicMeter() : new ResponsesMeter();
}
