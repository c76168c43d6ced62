import { join } from "node:path";
import { appFolder, STATE_VOLUME } from "../../../lib/launch/state.ts";
import { settingsTags } from "../../../lib/serve/deploy/deployments.ts";
import { AppState } from "./apps.ts";
import { installAddresses } from "./functions/addresses.ts";
import { checkDefinition, checkScaling } from "./functions/checks.ts";
import { installContainerCalls } from "./functions/container_calls.ts";
import { installContainers } from "./functions/containers.ts";
import { installScheduler } from "./functions/scheduler.ts";
import { installSpawned } from "./functions/spawned.ts";
import { invalid, newId, notFound } from "./rules.ts";

/** The names of each shape's functions. Clients call the first, and those with a capital are Servers. */
const SHAPES = { "no-gate": ["serve"], "gate": ["serve", "Engine"], "direct": ["Gate", "Engine"] };
const NO_SCALING = { minContainers: 0, maxContainers: 0, scaledownWindow: undefined, targetConcurrencyFloat: 0 };

/**
 * Functions and Servers: `{ id, app, name, url, definition, containers, requests, redirects }`, and the autoscaler's
 * present settings, such as `minContainers`. `definition.function` is the published message.
 */
export function install(modal) {
  installScheduler(modal);
  installContainers(modal);
  installContainerCalls(modal);
  installAddresses(modal);
  installSpawned(modal);

  modal.isServing = ({ app, id }) => app.state === AppState.deployed && Object.values(app.functionIds).includes(id);

  /** A published function. With no name, the one that clients call. */
  modal.functionOf = (app, name = Object.keys(app.functionIds).find((each) => each !== "Engine")) =>
    modal.get(app, "fu", app.functionIds[name]);

  function addFunction(app, name) {
    const state = { inputs: [], containers: [], requests: 0, redirects: 0, askedAt: 0, crashes: 0, retryAt: 0 };
    const fields = { workspace: app.workspace, app, name, definitions: new Map(), ...state, ...NO_SCALING };
    return modal.add("fu", { ...fields, handleMetadata: { functionName: name, appId: app.id } });
  }

  function giveAddress(fn, isServer, url) {
    fn.url = modal.addressOf(fn, isServer);
    url ??= fn.url;
    Object.assign(fn.handleMetadata, { webUrl: isServer ? "" : url, ExperimentalFlashUrls: isServer ? [url] : [] });
  }

  /**
   * Adds an app that looks as `serve deploy` leaves it, but has nothing to run. Returns
   * `{ app, fn, engine, url, volume, folder }`, where `folder` is the app's folder on the state Volume, as a real path.
   */
  modal.addDeployment = (options = {}) => {
    const { name = "m-gpux-llm-api", url, keepWarm = false, maxContainers = 1, shape = "no-gate", ...fields } = options;
    const launch = { kind: "serve", gpu: { type: "L4", count: 1 }, cpu: 2, memoryMib: 8192 };
    const app = modal.addApp({
      name,
      tags: settingsTags({ launch, keepWarm, maxContainers, shape, caps: {} }),
      ...fields,
    });
    const [fn, engine = fn] = SHAPES[shape].map((functionName, index) => {
      const added = addFunction(app, functionName);
      giveAddress(added, /^[A-Z]/.test(functionName), index === 0 ? url : undefined);
      app.functionIds[functionName] = added.id;
      return added;
    });
    const volume = modal.find("vo", STATE_VOLUME, app) ?? modal.addVolume(STATE_VOLUME, app);
    const folder = join(volume.path, appFolder(name));
    Deno.mkdirSync(folder, { recursive: true });
    return { app, fn, engine, url: url ?? fn.url, volume, folder };
  };

  modal.on("appPublish", (app, { definitionIds }) => {
    for (const [id, definitionId] of Object.entries(definitionIds)) {
      const fn = modal.get(app, "fu", id);
      fn.definition = fn.definitions.get(definitionId) ?? invalid(`Function ${id} has no definition ${definitionId}`);
      const scaling = given(fn.definition.function.autoscalerSettings);
      Object.assign(fn, NO_SCALING, scaling, { publishedAt: Date.now(), askedAt: 0, crashes: 0, retryAt: 0 });
    }
  });

  function functionFor(call, { appId, existingFunctionId }, name) {
    const app = modal.liveApp(call, appId);
    const fn = existingFunctionId ? modal.get(call, "fu", existingFunctionId) : addFunction(app, name);
    if (fn.app !== app) invalid(`Function ${fn.id} belongs to another app`);
    return fn.name === name ? fn : invalid(`Function ${fn.id} is named ${fn.name}`);
  }

  modal.handle({
    FunctionPrecreate(request, call) {
      const fn = functionFor(call, request, request.functionName);
      if (request.webhookConfig?.type && !fn.url) giveAddress(fn, false);
      return { functionId: fn.id, handleMetadata: fn.handleMetadata };
    },
    FunctionCreate(request, call) {
      const message = request.function ?? invalid("The function is missing");
      const fn = functionFor(call, request, message.functionName);
      checkDefinition(modal, call, fn, message);
      if (message.isServer || message.webhookConfig?.type) giveAddress(fn, message.isServer);
      fn.handleMetadata.supportedInputFormats = message.supportedInputFormats;
      const definitionId = newId("de");
      const definition = { function: message, raw: call.raw };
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
    FunctionGetCurrentStats({ functionId }, call) {
      const { app, inputs } = modal.get(call, "fu", functionId);
      const tasks = modal.runningTasks(app).filter((task) => task.functionId === functionId);
      const backlog = inputs.filter(({ container }) => !container).length;
      return { numTotalTasks: tasks.length, backlog, numRunningInputs: inputs.length - backlog };
    },
    FunctionUpdateSchedulingParams({ functionId, settings }, call) {
      const fn = modal.get(call, "fu", functionId);
      modal.liveApp(call, fn.app.id);
      checkScaling({ ...fn, ...given(settings) });
      return { currentSettings: Object.assign(fn, given(settings)) };
    },
  });
}

const given = (settings = {}) =>
  Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined));

const functionData = (definition) => ({
  ...definition?.function,
  rankedFunctions: [{ rank: 0, function: definition?.function ?? {} }],
});
