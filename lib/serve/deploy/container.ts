/** What a deployment's containers hold, and how Modal runs them. A deploy and an export both read it from here. */
import { CONFIG_VERSION, type ProxyConfig } from "../../../proxy/formats/config.ts";
import { proxyBundle, readTemplate } from "../../../templates/mod.ts";
import { parseDuration } from "../../base/quantities.ts";
import { keyListPath, REVOKED_FOLDER } from "../../keys/deployed.ts";
import { appNameOf } from "../../launch/names.ts";
import { appFolder, STATE_VOLUME } from "../../launch/state.ts";
import { HF_CACHE } from "../../models/cache.ts";
import { CONCURRENT_INPUTS, MAX_INFLIGHT, TARGET_INPUTS } from "../../models/concurrency.ts";
import { resourcesOf, type ServePlan } from "../plan/plan.ts";
import { ENGINE_ADDRESS, servedName, vllmCommand } from "../plan/vllm.ts";
import { FUNCTION_NAME, type Settings } from "./deployments.ts";

export const SHIM_MODULE = "mgpux_shim";
/** Where the files go. Modal's runtime imports from here. */
export const CODE_FOLDER = "/root";
export const PORT = 8000;
export const REQUEST_TIMEOUT_SECONDS = 24 * 3600;
/** For the proxy to listen, which it does before the model loads. */
export const STARTUP_TIMEOUT_SECONDS = 600;

const STATE_FOLDER = "/state";
const VLLM_CACHE = "/root/.cache/vllm";

/** Volume names by the folder that each is mounted on. */
export const VOLUMES: Readonly<Record<string, string>> = {
  [HF_CACHE.path]: HF_CACHE.volume,
  [VLLM_CACHE]: "m-gpux-vllm-cache",
  [STATE_FOLDER]: STATE_VOLUME,
};

const ENGINE_ENV = {
  CUDA_HOME: "/usr/local/cuda",
  // Kernels that FlashInfer compiles then outlive the container.
  FLASHINFER_WORKSPACE_BASE: VLLM_CACHE,
  HF_XET_HIGH_PERFORMANCE: "1",
  // vLLM's ten minutes are too few for a large model's first download.
  VLLM_ENGINE_READY_TIMEOUT_S: "3600",
  // One request could otherwise ask for 16,384 replies.
  VLLM_MAX_N_SEQUENCES: "128",
  VLLM_MEDIA_URL_ALLOW_REDIRECTS: "0",
  VLLM_NO_USAGE_STATS: "1",
};

export function settingsOf(plan: ServePlan): Settings {
  const { gpu, cpu, memoryGib } = resourcesOf(plan);
  return {
    launch: { kind: "serve", gpu, cpu, memoryMib: memoryGib * 1024 },
    keepWarm: plan.keep_warm,
    maxContainers: plan.max_containers,
  };
}

export interface Scaling {
  minContainers: number;
  maxContainers: number;
  /** Seconds. */
  scaledownWindow: number;
  maxInputs: number;
  /** Absent when there is no other container to start. */
  targetInputs?: number;
}

export function scalingOf(plan: ServePlan): Scaling {
  return {
    minContainers: plan.keep_warm ? 1 : 0,
    maxContainers: plan.max_containers,
    scaledownWindow: parseDuration(plan.idle),
    maxInputs: CONCURRENT_INPUTS,
    targetInputs: plan.max_containers > 1 ? TARGET_INPUTS : undefined,
  };
}

/** The text of each file of `CODE_FOLDER`, by name. */
export async function containerFiles(plan: ServePlan): Promise<Record<string, string>> {
  return {
    [`${SHIM_MODULE}.py`]: await readTemplate(`serve/${SHIM_MODULE}.py`),
    "mgpux_keys.py": await readTemplate("serve/mgpux_keys.py"),
    "mgpux_proxy.js": await proxyBundle(),
    "mgpux_config.json": `${JSON.stringify(containerConfig(plan), null, 2)}\n`,
  };
}

/** The proxy's settings, and under `modal` those of the shim. */
export function containerConfig(plan: ServePlan): ProxyConfig & { modal: Record<string, string> } {
  const app = appNameOf(plan.name);
  return {
    version: CONFIG_VERSION,
    // Modal's runtime connects to the container's outer address.
    host: "0.0.0.0",
    port: PORT,
    model: servedName(plan),
    // Off the Volume, whose mount never shows later changes, and where a write would replace the list for everyone.
    keyFile: "/tmp/m-gpux/keys.json",
    stateDir: `${STATE_FOLDER}/${appFolder(app)}`,
    engine: {
      command: vllmCommand(plan),
      env: ENGINE_ENV,
      url: `http://${ENGINE_ADDRESS.host}:${ENGINE_ADDRESS.port}`,
    },
    limits: { maxInflight: MAX_INFLIGHT },
    modal: {
      app,
      function: FUNCTION_NAME,
      volume: STATE_VOLUME,
      mount: STATE_FOLDER,
      keyList: keyListPath(app),
      revokedFolder: REVOKED_FOLDER,
    },
  };
}
