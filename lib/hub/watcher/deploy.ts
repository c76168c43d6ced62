// A job with `--restarts` or `--notify` has a small Function beside it: templates/hub/watcher/mgpux_watcher.py.

import { readTemplateFolder } from "../../../templates/mod.ts";
import type { App } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import { attempt } from "../../modal/errors.ts";
import { defineFunction, type FunctionSpec } from "../../modal/functions.ts";
import { buildImage } from "../../modal/images.ts";
import { createMount, runtimeMount } from "../../modal/mounts.ts";
import { publish, stage } from "../../modal/publish.ts";
import { createAppSecret } from "../../modal/secrets.ts";
import { ensureVolume } from "../../modal/volumes.ts";
import { BACKSTOP_SECONDS } from "../plan/allowance.ts";
import { MAX_SESSION_SECONDS } from "../plan/values.ts";
import { reportPath, WORKSPACE_FOLDER } from "../session/paths.ts";
import { type Recipe, SANDBOX_NAME } from "../session/recipe.ts";
import { WATCHER_RESOURCES, WATCHER_TAG } from "../session/settings.ts";

const BASE_IMAGE = "python:3.12.11-slim-bookworm";
const OPEN_NETWORK = 1;

/** Modal runs it again after a preemption, and retries it after a timeout, so it outlasts the longest job. */
const WATCHER: FunctionSpec = {
  name: "watch",
  function: {
    cpu: WATCHER_RESOURCES.cpu,
    memory: WATCHER_RESOURCES.memoryGib * 1024,
    min_containers: 0,
    max_containers: 1,
    scaledown_window: 2,
    startup_timeout: 300,
    timeout: MAX_SESSION_SECONDS,
    retries: 10,
  },
};

/** Deploys the watcher into the session's app, and sets it going. Returns its function's id. */
export async function startWatcher(modal: Modal, appId: string, recipe: Recipe, imageId: string): Promise<string> {
  const { name, notify } = recipe;
  const app: App = {
    id: appId,
    name,
    environment: modal.environment,
    state: "deployed",
    containers: 0,
    createdAt: undefined,
  };
  const job = await describeJob(modal, appId, recipe, imageId);
  const files = { ...await readTemplateFolder("hub/watcher"), "mgpux_job.json": JSON.stringify(job) };
  const uploads = Object.entries(files)
    .map(([path, text]) => ({ path: `/root/${path}`, source: new TextEncoder().encode(text) }));
  const definition = defineFunction(WATCHER, {
    appName: name,
    moduleName: "mgpux_watcher",
    imageId: await buildImage(modal, appId, [{ commands: [`FROM ${BASE_IMAGE}`] }]),
    mountIds: await Promise.all([runtimeMount(modal), createMount(modal, appId, uploads)]),
    secretIds: notify ? [await createAppSecret(modal, appId, { MGPUX_NOTIFY: notify })] : [],
    volumes: [],
  });
  const staged = await stage(modal, app, [definition], {});
  const { functionId } = staged.functions[WATCHER.name]!;
  await publish(modal, app, staged, { ...recipe.tags, [WATCHER_TAG]: functionId });
  await attempt(modal, `watch "${name}"`, async () => (await modal.sdk.functions.fromName(name, WATCHER.name)).spawn());
  return functionId;
}

/** It holds no secret: variables are named by the id of a secret. */
async function describeJob(modal: Modal, appId: string, recipe: Recipe, imageId: string): Promise<object> {
  const { name, settings, limits } = recipe;
  const { gpu, cpu, memoryMib } = settings.launch;
  const named = recipe.secrets.map(async (secret) =>
    (await attempt(modal, `look up the secret "${secret}"`, () => modal.sdk.secrets.fromName(secret))).secretId
  );
  const mounts = Object.entries(recipe.volumes).map(async ([mountPath, volume]) => ({
    volumeId: (await ensureVolume(modal, volume)).id,
    mountPath,
    allowBackgroundCommits: true,
    readOnly: recipe.readOnly.includes(mountPath),
  }));
  const [secretIds, volumeMounts] = await Promise.all([
    Promise.all([...named, createAppSecret(modal, appId, recipe.variables)]),
    Promise.all(mounts),
  ]);
  return {
    name,
    app_id: appId,
    volume: settings.volume,
    report_stem: reportPath(name).replace(/\.json$/, ""),
    restarts: settings.restarts,
    max_seconds: limits.seconds,
    max_usd: limits.usd,
    usd_per_hour: settings.usdPerHour,
    backstop_seconds: BACKSTOP_SECONDS,
    // The sandbox of start.ts, in Modal's protocol. A test holds the two against each other.
    sandbox: {
      name: SANDBOX_NAME,
      entrypointArgs: recipe.command,
      workdir: WORKSPACE_FOLDER,
      imageId,
      secretIds,
      volumeMounts,
      resources: {
        milliCpu: cpu * 1000,
        memoryMb: memoryMib,
        gpuConfig: gpu && { gpuType: gpu.type, count: gpu.count },
      },
      openPorts: { ports: recipe.ports.map((port) => ({ port })) },
      networkAccess: { networkAccessType: OPEN_NETWORK },
    },
  };
}
