import type { CommandEngine } from "../../../proxy/formats/config.ts";
import { freePort, LOOPBACK } from "../../base/ports.ts";
import type { InstallHooks } from "./environment.ts";
import { preparePortable } from "./portable.ts";
import type { EngineRequest } from "./request.ts";
import { canRunVllm, prepareVllm } from "./vllm.ts";

export const ENGINES = ["vllm", "portable"] as const;
export type EngineName = typeof ENGINES[number];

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
