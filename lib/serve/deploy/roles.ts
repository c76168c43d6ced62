/** The functions that a deployment is made of, and how Modal runs them. A deploy and an export both read it here. */
import { parseDuration } from "../../base/quantities.ts";
import { STATE_VOLUME } from "../../launch/state.ts";
import type { Concurrency, FunctionSpec, Options, ServerOptions } from "../../modal/functions.ts";
import { HF_CACHE } from "../../models/cache.ts";
import { CONCURRENT_INPUTS, TARGET_INPUTS } from "../../models/concurrency.ts";
import { resourcesOf, type ServePlan } from "../plan/plan.ts";
import { FUNCTIONS, GATE_RESOURCES, shapeOf } from "../plan/shapes.ts";
import { weightVolumes } from "../weights/places.ts";
import type { Settings } from "./deployments.ts";
import { ENGINE_IMAGE, GATE_IMAGE, type Image } from "./image.ts";

export const PORT = 8000;
const REQUEST_TIMEOUT_SECONDS = 24 * 3600;
/** For the proxy to listen, which it does before the model loads. */
const STARTUP_TIMEOUT_SECONDS = 600;
/** A container that makes a snapshot listens only once its model has loaded. */
export const SNAPSHOT_TIMEOUT_SECONDS = 2400;
/** For requests in flight when Modal scales a Server down. */
const EXIT_GRACE_SECONDS = 30;
/** Modal's longest. An idle gate costs less than a cent an hour, and each start of it delays a request. */
const GATE_IDLE_SECONDS = 1200;
/** The most that Modal hands to one container of a web Function. */
export const MAX_INPUTS = 1000;

export const STATE_FOLDER = "/state";
export const VLLM_CACHE = "/root/.cache/vllm";

const SNAPSHOT_OPTIONS = {
  startup_timeout: SNAPSHOT_TIMEOUT_SECONDS,
  enable_memory_snapshot: true,
  experimental_options: { enable_gpu_snapshot: "True" },
};

/** The engine's volumes, by the folder that each is mounted on. */
export const VOLUMES: Readonly<Record<string, string>> = {
  [HF_CACHE.path]: HF_CACHE.volume,
  [VLLM_CACHE]: "m-gpux-vllm-cache",
  [STATE_FOLDER]: STATE_VOLUME,
};

/** One function of a deployment, before anything is made for it on Modal. */
export interface Role {
  name: "gate" | "engine";
  spec: FunctionSpec;
  image: Image;
  /** Volume names by the folder that each is mounted on. */
  volumes: Record<string, string>;
}

export function settingsOf(plan: ServePlan): Settings {
  const { gpu, cpu, memoryGib } = resourcesOf(plan);
  return {
    launch: { kind: "serve", gpu, cpu, memoryMib: memoryGib * 1024 },
    shape: shapeOf(plan),
    keepWarm: plan.keep_warm,
    volumes: Object.values(weightVolumes(plan)),
    maxContainers: plan.max_containers,
    caps: { daily: plan.daily_cap, monthly: plan.monthly_cap },
  };
}

/** The function with the GPUs, and then its gate if it has one. */
export function rolesOf(plan: ServePlan): Role[] {
  const engine: Role = {
    name: "engine",
    spec: engineSpec(plan),
    image: ENGINE_IMAGE,
    volumes: { ...VOLUMES, ...weightVolumes(plan) },
  };
  if (shapeOf(plan) === "no-gate") return [engine];
  return [engine, { name: "gate", spec: gateSpec(plan), image: GATE_IMAGE, volumes: { [STATE_FOLDER]: STATE_VOLUME } }];
}

function engineSpec(plan: ServePlan): FunctionSpec {
  const name = FUNCTIONS[shapeOf(plan)].engine;
  const { gpu, cpu, max_containers } = plan;
  const options = {
    gpu,
    cpu,
    memory: plan.memory_gib * 1024,
    // The shim turns keep-warm on once a start has worked. Modal would otherwise repeat a failing start without end.
    min_containers: 0,
    scaledown_window: parseDuration(plan.idle),
    startup_timeout: STARTUP_TIMEOUT_SECONDS,
  };
  const target = max_containers > 1 ? TARGET_INPUTS : undefined;
  if (shapeOf(plan) === "no-gate") {
    return webFunction(name, { ...options, max_containers }, { max_inputs: CONCURRENT_INPUTS, target_inputs: target });
  }
  // A Server with no target has one container. Saying so with a maximum would make a redeploy end it first.
  return server(name, {
    ...options,
    ...target && { max_containers, target_concurrency: target },
    ...plan.snapshot && SNAPSHOT_OPTIONS,
  });
}

/** There is one gate, so that quotas are counted in one place, and a flood of requests cannot raise the bill. */
function gateSpec(plan: ServePlan): FunctionSpec {
  const name = FUNCTIONS[shapeOf(plan)].front;
  const options = {
    cpu: GATE_RESOURCES.cpu,
    memory: GATE_RESOURCES.memoryGib * 1024,
    scaledown_window: GATE_IDLE_SECONDS,
    startup_timeout: STARTUP_TIMEOUT_SECONDS,
  };
  // A Server that has no container answers 503, so this one is kept up.
  if (plan.direct) return server(name, { ...options, min_containers: 1, unauthenticated: true });
  return webFunction(name, { ...options, min_containers: 0, max_containers: 1 }, { max_inputs: MAX_INPUTS });
}

function webFunction(name: string, options: Options, concurrent: Concurrency): FunctionSpec {
  const web_server = { port: PORT, startup_timeout: STARTUP_TIMEOUT_SECONDS };
  return { name, function: { ...options, timeout: REQUEST_TIMEOUT_SECONDS }, concurrent, web_server };
}

function server(name: string, options: Options & Omit<ServerOptions, "exit_grace_period">): FunctionSpec {
  return { name, server: { ...options, port: PORT, exit_grace_period: EXIT_GRACE_SECONDS } };
}
