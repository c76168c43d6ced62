import { parseGpu } from "../../cost/gpus.ts";
import { MAX_INFLIGHT } from "../../models/concurrency.ts";
import { GPU_MEMORY_UTILIZATION, readVllmFlags } from "../../models/fit/vllm_flags.ts";
import { shortName } from "../../models/metadata/location.ts";
import { parserArgs, type Parsers, parsersByName } from "../../models/parsers.ts";
import { adaptersOf, loraRoomArgs } from "../weights/adapters.ts";
import { engineName, loraModuleArgs } from "../weights/places.ts";
import { NO_PARSER } from "./model.ts";
import type { ServePlan } from "./plan.ts";
import { startArgs } from "./starting.ts";

/** Loopback only: nothing but the proxy may reach the engine. */
export const ENGINE_ADDRESS = { host: "127.0.0.1", port: 8001 };

/** The command that serves a plan's model. The plan's own arguments replace our defaults. */
export function vllmCommand(plan: ServePlan): string[] {
  const given = readVllmFlags(plan.vllm_args);
  const unlessGiven = (flag: string, ...values: (number | string)[]): string[] =>
    given.has(flag) ? [] : [`--${flag}`, ...values.map(String)];
  const sharesGpusOtherwise = given.has("pipeline-parallel-size") || given.has("data-parallel-size");
  return [
    ...["vllm", "serve", engineName(plan.model)],
    ...["--host", ENGINE_ADDRESS.host, "--port", String(ENGINE_ADDRESS.port)],
    ...["--max-model-len", String(plan.context)],
    ...sharesGpusOtherwise ? [] : unlessGiven("tensor-parallel-size", parseGpu(plan.gpu).count),
    ...unlessGiven("gpu-memory-utilization", GPU_MEMORY_UTILIZATION),
    // Memory set aside for more requests than the proxy admits would be lost to the KV cache.
    ...unlessGiven("max-num-seqs", MAX_INFLIGHT),
    // The proxy's polling would fill the log.
    ...unlessGiven("disable-uvicorn-access-log"),
    ...plan.trust_remote_code ? unlessGiven("trust-remote-code") : [],
    // vLLM would name a folder by its path in the container.
    ...shortName(plan.model) === plan.model ? [] : unlessGiven("served-model-name", shortName(plan.model)),
    ...loraModuleArgs(plan),
    ...loraRoomArgs(plan.lora?.length, plan.lora_rank, plan.vllm_args),
    ...startArgs(plan),
    ...parserArgs(parsersOf(plan), plan.vllm_args),
    ...plan.vllm_args,
  ];
}

function parsersOf(plan: ServePlan): Parsers {
  const byName = parsersByName(plan.model);
  const [tools, reasoning] = [plan.tool_parser ?? byName.tools, plan.reasoning_parser ?? byName.reasoning]
    .map((parser) => parser === NO_PARSER ? undefined : parser);
  return { tools, reasoning };
}

/** What clients send as `model`. */
export function servedName(plan: ServePlan): string {
  return readVllmFlags(plan.vllm_args).get("served-model-name") || shortName(plan.model);
}

/** All that clients may send as `model`, adapters first. */
export function modelNames(plan: ServePlan): string[] {
  return [...adaptersOf(plan).map(({ name }) => name), servedName(plan)];
}
