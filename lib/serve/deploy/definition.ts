/** The function as Modal's control plane takes it. A test holds it against what Modal's Python client sends. */
import { appNameOf } from "../../launch/names.ts";
import type { Rpc } from "../../modal/client.ts";
import { resourcesOf, type ServePlan } from "../plan/plan.ts";
import { PORT, REQUEST_TIMEOUT_SECONDS, scalingOf, SHIM_MODULE, STARTUP_TIMEOUT_SECONDS } from "./container.ts";
import { FUNCTION_NAME } from "./deployments.ts";

export type Definition = NonNullable<Parameters<Rpc["functionCreate"]>[0]["function"]>;

/** The objects on Modal that a function uses. */
export interface Parts {
  imageId: string;
  /** Modal's runtime, then our files. */
  mountIds: string[];
  secretIds: string[];
  volumes: { volumeId: string; mountPath: string }[];
}

// The SDK does not export its protocol's enumerations.
const DEFINED_IN_FILE = 2;
const PLAIN_FUNCTION = 2;
const WEB_SERVER = 4;
const ASYNC_AUTO = 4;
const Format = { asgi: 2, generatorDone: 3 } as const;

export function defineFunction(plan: ServePlan, { imageId, mountIds, secretIds, volumes }: Parts): Definition {
  const { gpu, cpu, memoryGib } = resourcesOf(plan);
  const { minContainers, maxContainers, scaledownWindow, maxInputs, targetInputs } = scalingOf(plan);
  return {
    appName: appNameOf(plan.name),
    moduleName: SHIM_MODULE,
    functionName: FUNCTION_NAME,
    implementationName: FUNCTION_NAME,
    definitionType: DEFINED_IN_FILE,
    functionType: PLAIN_FUNCTION,
    methodDefinitionsSet: true,
    classParameterInfo: {},
    mountClientDependencies: true,
    ExperimentalConcurrentCancellations: true,

    imageId,
    mountIds,
    secretIds,
    volumeMounts: volumes.map((volume) => ({ ...volume, allowBackgroundCommits: true })),
    objectDependencies: [...secretIds, imageId, ...volumes.map(({ volumeId }) => volumeId)]
      .map((objectId) => ({ objectId })),
    resources: { gpuConfig: { gpuType: gpu.type, count: gpu.count }, milliCpu: cpu * 1000, memoryMb: memoryGib * 1024 },

    webhookConfig: {
      type: WEB_SERVER,
      asyncMode: ASYNC_AUTO,
      webServerPort: PORT,
      webServerStartupTimeout: STARTUP_TIMEOUT_SECONDS,
    },
    supportedInputFormats: [Format.asgi],
    supportedOutputFormats: [Format.asgi, Format.generatorDone],
    timeoutSecs: REQUEST_TIMEOUT_SECONDS,
    startupTimeoutSecs: STARTUP_TIMEOUT_SECONDS,

    maxConcurrentInputs: maxInputs,
    targetConcurrentInputs: targetInputs,
    autoscalerSettings: { minContainers, maxContainers, scaledownWindow },
    // The same three under their older names, which Modal's own client still sends.
    warmPoolSize: minContainers,
    concurrencyLimit: maxContainers,
    taskIdleTimeoutSecs: scaledownWindow,
  };
}
