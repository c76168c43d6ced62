/** The files in a deployment's containers. A deploy and an export both take them from here. */
import { CONFIG_VERSION, DEFAULT_LIMITS, type ProxyConfig } from "../../../proxy/formats/config.ts";
import type { DeploymentConfig } from "../../../proxy/formats/deployment.ts";
import { proxyBundle, readTemplate } from "../../../templates/mod.ts";
import { parseDuration } from "../../base/quantities.ts";
import { hourlyCost, type Rates } from "../../cost/prices.ts";
import { keyListPath, REVOKED_FOLDER } from "../../keys/deployed.ts";
import { appNameOf } from "../../launch/names.ts";
import { appFolder, STATE_VOLUME } from "../../launch/state.ts";
import { CONCURRENT_INPUTS, MAX_INFLIGHT } from "../../models/concurrency.ts";
import { resourcesOf, type ServePlan } from "../plan/plan.ts";
import { FUNCTIONS, GATE_RESOURCES, shapeOf } from "../plan/shapes.ts";
import { startVariables } from "../plan/starting.ts";
import { ENGINE_ADDRESS, modelNames, servedName, vllmCommand } from "../plan/vllm.ts";
import type { Downloads } from "../weights/downloads.ts";
import { revisionId } from "./revisions.ts";
import { MAX_INPUTS, PORT, settingsOf, SNAPSHOT_TIMEOUT_SECONDS, STATE_FOLDER, VLLM_CACHE } from "./roles.ts";

export const SHIM_MODULE = "mgpux_shim";
/** Where the files go. Modal's runtime imports from here. */
export const CODE_FOLDER = "/root";

export const FETCH_SCRIPT = "mgpux_weights.py";

/** Under load V8 would let short-lived garbage take about 100 MB, and a gate reserves only 256. */
export const CONTAINER_V8_FLAGS = "--v8-flags=--max-semi-space-size=4";

const PYTHON_FILES = [
  `${SHIM_MODULE}.py`,
  FETCH_SCRIPT,
  "mgpux_keys.py",
  "mgpux_report.py",
  "mgpux_snapshot.py",
  "mgpux_worker.py",
];

/** The relay hides a client's leaving until its answer has begun, and spends about 2 ms of CPU on each write. */
const BEHIND_RELAY = {
  limits: { unwatchedTokens: 16_384, streamWritesPerSecond: 150 },
  timings: { unwatchedMs: 20 * 60_000 },
};
/** Above 30 streams, tokens go out a few at a time. That spares the gate, and each hop of Modal's, most of its work. */
const BEHIND_GATE = { streamWritesPerSecond: 1500 };
/** A gate adds the media that it has fetched to a request, and has applied the limits that clients see. */
const MAX_GATED_BODY_BYTES = 3 * DEFAULT_LIMITS.maxBodyBytes;

const ENGINE_ENV = {
  CUDA_HOME: "/usr/local/cuda",
  HF_XET_HIGH_PERFORMANCE: "1",
  // vLLM's ten minutes are too few for a large model's first download.
  VLLM_ENGINE_READY_TIMEOUT_S: "3600",
  // One request could otherwise ask for 16,384 replies.
  VLLM_MAX_N_SEQUENCES: "128",
  VLLM_MEDIA_URL_ALLOW_REDIRECTS: "0",
  VLLM_NO_USAGE_STATS: "1",
};

/** What the files of a deployment depend on besides its plan. */
export interface Circumstances {
  rates: Rates;
  /** It is not written down. A version that failed with one token may load with another. */
  hfToken?: string;
  downloads: Downloads;
}

/** The text of each file of `CODE_FOLDER`, by name. Every function of a deployment gets them all. */
export async function containerFiles(
  plan: ServePlan,
  { rates, hfToken, downloads }: Circumstances,
): Promise<Record<string, string>> {
  const python = await Promise.all(PYTHON_FILES.map(async (name) => [name, await readTemplate(`serve/${name}`)]));
  const code = { ...Object.fromEntries(python), "mgpux_proxy.js": await proxyBundle() };
  const version = revisionId({ plan, code, hfToken, downloads });
  const json = (config: object): string => `${JSON.stringify(config, null, 2)}\n`;
  return {
    ...code,
    "mgpux_weights.json": json(downloads),
    "mgpux_config.json": json(engineConfig(plan, rates, version)),
    ...shapeOf(plan) !== "no-gate" && { "mgpux_gate.json": json(gateConfig(plan, rates, version)) },
  };
}

/** The proxy's settings, and under `modal` those of the shim. */
type ContainerConfig = ProxyConfig & { deployment: DeploymentConfig; modal: Record<string, unknown> };

export function engineConfig(plan: ServePlan, rates: Rates, version: string): ContainerConfig {
  const shared = sharedConfig(plan, version, hourlyCost(resourcesOf(plan), rates).total);
  const behindGate = shapeOf(plan) !== "no-gate";
  return {
    ...shared,
    engine: {
      command: vllmCommand(plan),
      env: { ...ENGINE_ENV, ...startVariables(plan, VLLM_CACHE) },
      url: `http://${ENGINE_ADDRESS.host}:${ENGINE_ADDRESS.port}`,
    },
    ...behindGate
      ? { limits: { maxInflight: MAX_INFLIGHT, maxBodyBytes: MAX_GATED_BODY_BYTES, ...BEHIND_GATE } }
      : frontSettings(plan, MAX_INFLIGHT),
    deployment: { ...shared.deployment, behindGate },
  };
}

function gateConfig(plan: ServePlan, rates: Rates, version: string): ContainerConfig {
  // Fewer than Modal hands over, so that the excess gets a prompt 429, and /health an answer.
  const maxInflight = Math.min(MAX_INFLIGHT * plan.max_containers, MAX_INPUTS - (CONCURRENT_INPUTS - MAX_INFLIGHT));
  return {
    ...sharedConfig(plan, version, hourlyCost(GATE_RESOURCES, rates).total),
    engine: { gated: { models: modelNames(plan), idleSeconds: parseDuration(plan.idle), keepWarm: plan.keep_warm } },
    ...frontSettings(plan, maxInflight),
  };
}

/** For the proxy that clients call. Unless that is a Server, Modal's Python relay is in front of it. */
function frontSettings(
  plan: ServePlan,
  maxInflight: number,
): Pick<ProxyConfig, "allowPrivateMedia" | "limits" | "timings"> {
  const relayed = plan.direct ? undefined : BEHIND_RELAY;
  return {
    allowPrivateMedia: plan.allow_private_media,
    limits: { maxInflight, ...relayed?.limits },
    timings: { ...relayed?.timings, ...plan.snapshot && { wakeMs: (SNAPSHOT_TIMEOUT_SECONDS + 600) * 1000 } },
  };
}

function sharedConfig(plan: ServePlan, version: string, usdPerHour: number): Omit<ContainerConfig, "engine"> {
  const app = appNameOf(plan.name);
  return {
    version: CONFIG_VERSION,
    // Modal connects to the container's outer address.
    host: "0.0.0.0",
    port: PORT,
    model: servedName(plan),
    // Off the Volume, whose mount never shows later changes, and where a write would replace the list for everyone.
    keyFile: "/tmp/m-gpux/keys.json",
    stateDir: `${STATE_FOLDER}/${appFolder(app)}`,
    deployment: { version, usdPerHour, caps: settingsOf(plan).caps, reportFile: "/tmp/m-gpux/report.json" },
    modal: {
      app,
      function: FUNCTIONS[shapeOf(plan)].engine,
      snapshot: plan.snapshot === true,
      v8Flags: CONTAINER_V8_FLAGS,
      keepWarm: plan.keep_warm,
      idleSeconds: parseDuration(plan.idle),
      volume: STATE_VOLUME,
      mount: STATE_FOLDER,
      keyList: keyListPath(app),
      revokedFolder: REVOKED_FOLDER,
    },
  };
}
