import type { CommandEngine } from "../../../proxy/formats/config.ts";
import type { Parsers } from "../../models/parsers.ts";
import type { ContextLength } from "../plan/model.ts";

export interface EngineRequest {
  /** A Hugging Face id, or a folder. */
  model: string;
  context?: ContextLength;
  trustRemoteCode: boolean;
  /** Whether the model lacks a chat template of its own. */
  plainTemplate: boolean;
  parsers: Parsers;
  /** The user's own arguments for the engine. */
  args: string[];
}

/** How to run an engine, but for its address. Both take `--host` and `--port`. */
export type EngineCommand = Pick<CommandEngine, "command" | "env">;
