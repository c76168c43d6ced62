import { join } from "node:path";
import { findGpu } from "../../../lib/cost/gpus.ts";
import { appFolder, STATE_VOLUME } from "../../../lib/launch/state.ts";
import { settingsTags } from "../../../lib/serve/deploy/deployments.ts";
import { AppState } from "./apps.ts";
import { installScheduler } from "./functions/scheduler.ts";
import { openWebEndpoint } from "./functions/web.ts";
import { invalid, newId, notFound } from "./rules.ts";

const WEB_SERVER = 4;

/**
 * Functions with a web server: `{ id, app, url, definition, minContainers, requests, redirects }`, where
 * `definition.function` is the published message. See `installScheduler` for how they run.
 */
export function install(modal) {
  installScheduler(modal);

  modal.isServing = ({ app, id }) => app.state === AppState.deployed && Object.values(app.functionIds).includes(id);

  /** The one function of a deployed app. */
  modal.functionOf = (app) => modal.get(app, "fu", Object.values(app.functionIds)[0]);

  function addFunction(app, functionName) {
    const fields = { inputs: [], containers: [], definitions: new Map(), requests: 0, redirects: 0 };
    const fn = modal.add("fu", { workspace: app.workspace, app, ...fields });
    const endpoint = openWebEndpoint(fn, () => modal.isServing(fn) && fn.definition);
    modal.on("close", () => {
      for (const input of fn.inputs) input.finish();
      return endpoint.close();
    });
    return Object.assign(fn, { url: endpoint.url, handleMetadata: { functionName, webUrl: endpoint.url } });
  }

  /**
   * Adds an app that looks as `serve deploy` leaves it, but has nothing to run. Returns `{ app, fn, url, volume, folder }`,
   * where `folder` is the app's folder on the state Volume, as a real path.
   */
  modal.addDeployment = ({ name = "m-gpux-llm-api", url, keepWarm = false, maxContainers = 1, ...place } = {}) => {
    const launch = { kind: "serve", gpu: { type: "L4", count: 1 }, cpu: 2, memoryMib: 8192 };
    const app = modal.addApp({ name, tags: settingsTags({ launch, keepWarm, maxContainers }), ...place });
    const fn = addFunction(app, "serve");
    app.functionIds = { serve: fn.id };
    fn.handleMetadata.webUrl = url ?? fn.url;
    const volume = modal.find("vo", STATE_VOLUME, app) ?? modal.addVolume(STATE_VOLUME, app);
    const folder = join(volume.path, appFolder(name));
    Deno.mkdirSync(folder, { recursive: true });
    return { app, fn, url: fn.handleMetadata.webUrl, volume, folder };
  };

  modal.on("appPublish", (app, { definitionIds }) => {
    for (const [id, definitionId] of Object.entries(definitionIds)) {
      const fn = modal.get(app, "fu", id);
      fn.definition = fn.definitions.get(definitionId) ?? invalid(`Function ${id} has no definition ${definitionId}`);
      fn.minContainers = fn.definition.function.autoscalerSettings?.minContainers ?? 0;
    }
  });

  function functionFor(call, { appId, existingFunctionId }, functionName) {
    const app = modal.liveApp(call, appId);
    const fn = existingFunctionId ? modal.get(call, "fu", existingFunctionId) : addFunction(app, functionName);
    return fn.app === app ? fn : invalid(`Function ${fn.id} belongs to another app`);
  }

  modal.handle({
    FunctionPrecreate(request, call) {
      const { id, handleMetadata } = functionFor(call, request, request.functionName);
      return { functionId: id, handleMetadata };
    },
    FunctionCreate(request, call) {
      checkFunction(modal, call, request.function ?? invalid("The function is missing"));
      const fn = functionFor(call, request, request.function.functionName);
      const definitionId = newId("de");
      const definition = { function: request.function, raw: call.raw };
      fn.definitions.set(definitionId, definition);
      const handleMetadata = { ...fn.handleMetadata, definitionId };
      return { functionId: fn.id, handleMetadata, functionData: functionData(definition) };
    },
    FunctionGet({ appName, objectTag, environmentName }, call) {
      const environment = modal.environment(call, environmentName);
      const app = modal.find("ap", appName, { workspace: call.workspace, environment });
      const functionId = app?.state === AppState.deployed && app.functionIds[objectTag];
      if (!functionId) notFound(`Function '${objectTag}' of app '${appName}' not found`);
      const { handleMetadata, definition } = modal.get(call, "fu", functionId);
      return { functionId, handleMetadata, function: functionData(definition) };
    },
    FunctionUpdateSchedulingParams({ functionId, settings }, call) {
      const fn = modal.get(call, "fu", functionId);
      fn.minContainers = settings.minContainers ?? fn.minContainers;
    },
  });
}

const functionData = (definition) => ({
  ...definition?.function,
  rankedFunctions: [{ rank: 0, function: definition?.function ?? {} }],
});

/** Refuses what Modal refuses, and what would only crash its containers. */
function checkFunction(modal, call, fn) {
  const { resources, webhookConfig, autoscalerSettings = {}, volumeMounts } = fn;
  const within = (value, min, max, what) => value >= min && value <= max || invalid(`${what} must be ${min} to ${max}`);

  if (modal.builtImage(call, fn.imageId).builderVersion <= "2024.10") invalid("The image lacks the runtime's packages");
  const mounts = fn.mountIds.map((id) => modal.get(call, "mo", id));
  if (!mounts.some(({ name }) => name.startsWith("modal-client-mount-"))) invalid("The client mount is missing");
  if (!mounts.some(({ files }) => files.some(({ filename }) => filename === `/root/${fn.moduleName}.py`))) {
    invalid(`No mount holds the module ${fn.moduleName}`);
  }
  for (const id of fn.secretIds) modal.get(call, "st", id);
  const volumes = new Set(volumeMounts.map(({ volumeId }) => modal.get(call, "vo", volumeId)));
  if (volumes.size < volumeMounts.length) invalid("A Volume may be mounted only once");

  const gpu = (resources ?? invalid("The resources are missing")).gpuConfig;
  if (gpu?.gpuType) within(gpu.count, 1, findGpu(gpu.gpuType)?.maxCount ?? 0, `The count of ${gpu.gpuType}`);
  if (webhookConfig?.type !== WEB_SERVER) invalid("The stand-in runs only web servers");
  if (fn.retryPolicy) invalid("A web function cannot have retries");
  within(fn.timeoutSecs, 1, 86_400, "The timeout");
  within(fn.maxConcurrentInputs, 0, 1000, "The concurrency");
  within(fn.targetConcurrentInputs, 0, fn.maxConcurrentInputs, "The target concurrency");
  within(autoscalerSettings.scaledownWindow ?? 60, 2, 1200, "The scale-down window");
  within(autoscalerSettings.minContainers ?? 0, 0, autoscalerSettings.maxContainers ?? Infinity, "The warm pool");
}
