import type { CommandEngine } from "../../../proxy/formats/config.ts";
import { freePort, LOOPBACK } from "../../base/ports.ts";
import type { ContextLength } from "../plan/model.ts";
import type { InstallHooks } from "./environment.ts";
import { preparePortable } from "./portable.ts";
import { canRunVllm, prepareVllm } from "./vllm.ts";

export const ENGINES = ["vllm", "portable"] as const;
export type EngineName = typeof ENGINES[number];

export interface EngineRequest {
  /** A Hugging Face id, or a folder. */
  model: string;
  context?: ContextLength;
  trustRemoteCode: boolean;
  /** Whether the model lacks a chat template of its own. */
  plainTemplate: boolean;
  /** The user's own arguments for the engine. */
  args: string[];
}

/** How to run an engine, but for its address. Both take `--host` and `--port`. */
export type EngineCommand = Pick<CommandEngine, "command" | "env">;

/** vLLM where it is on PATH or there is an NVIDIA GPU for it, and otherwise the portable engine. */
export async function chooseEngine(signal: AbortSignal): Promise<EngineName> {
  return await canRunVllm(signal) ? "vllm" : "portable";
}

/** Installs the engine if need be, and says how the proxy is to run it: on a free port, on loopback only. */
export async function prepareEngine(
  name: EngineName,
  request: EngineRequest,
  hooks: InstallHooks,
): Promise<CommandEngine> {
  const { command, env } = await (name === "vllm" ? prepareVllm : preparePortable)(request, hooks);
  const port = freePort();
  // These come last, so that they win over any of the user's.
  return { command: [...command, "--host", LOOPBACK, "--port", String(port)], env, url: `http://${LOOPBACK}:${port}` };
}
