/** Functions as Modal's control plane takes them. A test holds these against what Modal's Python client sends. */
import type { Modal, Rpc } from "./client.ts";
import { attempt } from "./errors.ts";

export type Definition = NonNullable<Parameters<Rpc["functionCreate"]>[0]["function"]>;

/**
 * Something that Modal runs. The settings have the names that Modal's Python decorators give them, so an
 * export passes them on as they are.
 */
export type FunctionSpec =
  /** A plain Function, which runs when it is called. */
  | { name: string; function: Options & { timeout: number; retries: number } }
  /** A web Function: requests queue at Modal until a container is up. */
  | { name: string; function: Options & { timeout: number }; concurrent: Concurrency; web_server: Port }
  /** A Server: requests go straight to a container, and get 503 while there is none. */
  | { name: string; server: Options & Port & ServerOptions };

/** Times are in seconds. */
export interface Options {
  gpu?: string;
  cpu: number;
  /** MiB. */
  memory: number;
  min_containers: number;
  max_containers?: number;
  scaledown_window: number;
  startup_timeout: number;
}

export interface Concurrency {
  max_inputs: number;
  target_inputs?: number;
}

interface Port {
  port: number;
  startup_timeout: number;
}

export interface ServerOptions {
  unauthenticated?: true;
  /** Without it there is never more than one container. */
  target_concurrency?: number;
  exit_grace_period: number;
  enable_memory_snapshot?: boolean;
  experimental_options?: Record<string, string>;
}

/** Where a function's code is, and the objects on Modal that it uses. */
export interface Parts {
  appName: string;
  moduleName: string;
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
/** The older of two ways to encode a class's parameters, which Modal's client names for a class that has none. */
const NO_PARAMETERS = 1;
const Format = { pickle: 1, asgi: 2, generatorDone: 3, cbor: 4 } as const;
/** The signature of a Python function that takes nothing, and whose result may be of any type. */
const NO_ARGUMENTS = { schemaType: 1, arguments: [], returnType: { baseType: 5 } };
/** What a plain number of retries means to Modal's client. */
const RETRY_DELAYS = { backoffCoefficient: 1, initialDelayMs: 1000, maxDelayMs: 60_000 };
/** What Modal's client sends for a Server, which has no use for either. */
const SERVER_DEFAULTS = { timeoutSecs: 300, region: "us-east" };

export function defineFunction(spec: FunctionSpec, { volumes, ...parts }: Parts): Definition {
  const options = "server" in spec ? spec.server : spec.function;
  const [gpuType, count = "1"] = options.gpu?.split(":") ?? [];
  const { min_containers: minContainers, max_containers: maxContainers, scaledown_window: scaledownWindow } = options;
  const targetConcurrencyFloat = "server" in spec ? spec.server.target_concurrency : undefined;
  return {
    ...parts,
    functionName: spec.name,
    definitionType: DEFINED_IN_FILE,
    functionType: PLAIN_FUNCTION,
    methodDefinitionsSet: true,
    classParameterInfo: {},
    mountClientDependencies: true,
    ExperimentalConcurrentCancellations: true,
    volumeMounts: volumes.map((volume) => ({ ...volume, allowBackgroundCommits: true })),
    objectDependencies: [...parts.secretIds, parts.imageId, ...volumes.map(({ volumeId }) => volumeId)]
      .map((objectId) => ({ objectId })),
    resources: {
      gpuConfig: gpuType ? { gpuType, count: Number(count) } : {},
      milliCpu: options.cpu * 1000,
      memoryMb: options.memory,
    },
    startupTimeoutSecs: options.startup_timeout,
    autoscalerSettings: { minContainers, maxContainers, scaledownWindow, targetConcurrencyFloat },
    // The same three under their older names, which Modal's own client still sends.
    warmPoolSize: minContainers,
    concurrencyLimit: maxContainers,
    taskIdleTimeoutSecs: scaledownWindow,
    ...servingFields(spec),
  };
}

function servingFields(spec: FunctionSpec): Definition {
  if ("server" in spec) {
    const { port, startup_timeout: startupTimeout, exit_grace_period: exitGracePeriod, unauthenticated } = spec.server;
    return {
      implementationName: `${spec.name}.*`,
      isClass: true,
      classParameterInfo: { format: NO_PARAMETERS },
      isServer: true,
      checkpointingEnabled: spec.server.enable_memory_snapshot,
      experimentalOptions: spec.server.experimental_options,
      httpConfig: { port, startupTimeout, exitGracePeriod, unauthenticated, proxyRegions: [SERVER_DEFAULTS.region] },
      timeoutSecs: SERVER_DEFAULTS.timeoutSecs,
    };
  }
  if (!("web_server" in spec)) {
    return {
      implementationName: spec.name,
      functionSchema: NO_ARGUMENTS,
      supportedInputFormats: [Format.pickle, Format.cbor],
      supportedOutputFormats: [Format.pickle, Format.cbor],
      timeoutSecs: spec.function.timeout,
      retryPolicy: { ...RETRY_DELAYS, retries: spec.function.retries },
    };
  }
  const { port: webServerPort, startup_timeout: webServerStartupTimeout } = spec.web_server;
  return {
    implementationName: spec.name,
    webhookConfig: { type: WEB_SERVER, asyncMode: ASYNC_AUTO, webServerPort, webServerStartupTimeout },
    supportedInputFormats: [Format.asgi],
    supportedOutputFormats: [Format.asgi, Format.generatorDone],
    timeoutSecs: spec.function.timeout,
    maxConcurrentInputs: spec.concurrent.max_inputs,
    targetConcurrentInputs: spec.concurrent.target_inputs,
  };
}

/** A function that an app has, or is about to have. */
export interface Endpoint {
  functionId: string;
  /** Modal may shorten an address or give it to another app, so it is always asked for and never computed. */
  url: string;
}

/** The functions of an app that have an address, by name. */
export async function endpointsOf(modal: Modal, app: { id: string; name: string }): Promise<Record<string, Endpoint>> {
  const { appLayout } = await attempt(modal, `look up "${app.name}"`, () => modal.rpc.appGetLayout({ appId: app.id }));
  return Object.fromEntries(
    Object.entries(appLayout?.functionIds ?? {}).flatMap(([name, functionId]) => {
      const url = urlOf(appLayout?.objects.find(({ objectId }) => objectId === functionId)?.functionHandleMetadata);
      return url ? [[name, { functionId, url }]] : [];
    }),
  );
}

export function urlOf(handle: { webUrl: string; ExperimentalFlashUrls: string[] } | undefined): string | undefined {
  return (handle?.webUrl || handle?.ExperimentalFlashUrls[0])?.replace(/\/+$/, "");
}

/** Keeps one container of a function up, until the next deploy. */
export async function keepOneWarm(modal: Modal, { functionId }: Endpoint): Promise<void> {
  const request = { functionId, settings: { minContainers: 1 } };
  await attempt(modal, "turn keep-warm on", () => modal.rpc.functionUpdateSchedulingParams(request));
}
