import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { checkName, invalid, newId, notFound, now, refuse, Status } from "./rules.ts";
import { loopbackCertificate } from "../certificate.ts";
import { end, Result, start } from "./sandbox/lifecycle.ts";

const GPU_TYPE = /^(T4|L4|A10G?|L40S|A100(-[48]0GB)?|RTX-PRO-6000|H100!?|H200|B200\+?|B300)$/;
const MAX_TIMEOUT_SECS = 86_400;
/** Far shorter than Modal's long polls, so that every caller has to ask again. */
const POLL_MS = 1000;
const PREEMPTION_GRACE_MS = 30_000;
const KILLED_FOR_MEMORY = 10;

/**
 * Sandboxes of both backends: `{ id, version, app, task, name, tags, definition, env, tunnels, output }`, where
 * `output[1]` and `output[2]` are the chunks of stdout and stderr. Each backend lists only its own.
 */
export function install(modal) {
  let made;
  const certificate = () => made ??= loopbackCertificate();
  let capacity = Promise.resolve();

  /** Variables that say where a sandbox finds the Hub. Until a test sets them, it finds none. */
  modal.internet = { HF_ENDPOINT: `${modal.httpUrl}/no-hub` };

  /** Variables with which a Deno program trusts the tunnels. */
  modal.tunnelTrust = () => {
    const path = join(modal.root, "tunnels.pem");
    Deno.writeTextFileSync(path, certificate().cert);
    return { DENO_CERT: path };
  };

  /** Keeps new sandboxes waiting for a machine, until the function that this returns is called. */
  modal.withholdCapacity = () => {
    const { promise, resolve } = Promise.withResolvers();
    capacity = promise;
    return resolve;
  };

  /** Adds a running sandbox that has no command. Optional: `gpuType`, `gpuCount`, `startedAt`, `name`, `tags`. */
  modal.addSandbox = (app, { gpuType, gpuCount, startedAt = now(), version = gpuType ? 1 : 2, ...fields } = {}) => {
    const id = version === 1 ? newId("sb") : `${newId("sb")}V2V2`;
    const task = modal.addTask(app, { sandboxId: id, gpuType, gpuCount, startedAt });
    const defaults = { name: "", tags: [], definition: {}, tunnels: [], output: { 1: [], 2: [] }, createdAt: now() };
    return modal.add("sb", { id, version, workspace: app.workspace, app, task, ...defaults, ...fields });
  };

  /** Interrupts the command, and takes the machine away when it has ended or `graceMs` is over. */
  modal.preempt = async (sandbox, { graceMs = PREEMPTION_GRACE_MS } = {}) => {
    if (!sandbox.task.gpuType) throw new Error("Modal preempts only sandboxes that have a GPU");
    sandbox.task.result = { status: Result.internalFailure, exception: "Container terminated due to preemption" };
    sandbox.process?.kill("SIGUSR1");
    const timer = setTimeout(() => sandbox.process?.kill(), graceMs);
    await sandbox.process?.exited;
    clearTimeout(timer);
    await modal.stopTask(sandbox.task);
  };

  /** Kills the whole sandbox with no notice, as Modal does when it uses too much memory. */
  modal.killForMemory = (sandbox) => end(modal, sandbox, { status: KILLED_FOR_MEMORY, exitcode: 137 });

  function create({ appId, definition, tags, secretSources = [] }, call, version) {
    const app = modal.liveApp(call, appId);
    const { gpuType, count: gpuCount } = definition.resources?.gpuConfig ?? {};
    checkDefinition(definition, version);
    const { name = "" } = definition;
    if (name && running(app, name)) refuse(Status.ALREADY_EXISTS, `Sandbox '${name}' is already running`);

    const secrets = [...definition.secretIds.map((secretId) => ({ secretId })), ...secretSources]
      .map(({ secretId, env }) => secretId ? modal.get(call, "st", secretId).values : env.contents);
    const volumes = definition.volumeMounts.map((mount) => ({
      ...mount,
      volume: modal.get(call, "vo", mount.volumeId),
    }));
    const fields = { name, tags, definition, volumes, image: modal.builtImage(call, definition.imageId) };
    const env = Object.assign({}, ...secrets);
    const sandbox = modal.addSandbox(app, { ...fields, env, version, gpuType, gpuCount, startedAt: 0 });
    capacity.then(() => sandbox.task.finishedAt || start(modal, sandbox, certificate))
      .catch((error) => end(modal, sandbox, { status: Result.failure, exitcode: 1, exception: error.message }));
    return { sandboxId: sandbox.id, metadata: { appId } };
  }

  const running = (app, name) =>
    modal.all("sb").find((sandbox) => sandbox.app === app && sandbox.name === name && !sandbox.task.finishedAt);

  for (const [version, suffix] of [[1, ""], [2, "V2"]]) {
    const find = ({ sandboxId }, call) => {
      const sandbox = modal.get(call, "sb", sandboxId);
      return sandbox.version === version ? sandbox : invalid(`${call.rpc} does not take a V${sandbox.version} Sandbox`);
    };
    const handlers = {
      SandboxCreate: (request, call) => create(request, call, version),
      async SandboxGetTaskId(request, call) {
        const { task } = find(request, call);
        await until(() => task.startedAt || task.finishedAt, call);
        return { taskId: task.startedAt ? task.id : undefined, taskResult: resultOf(task) };
      },
      async SandboxGetTunnels(request, call) {
        const { task, tunnels } = find(request, call);
        await until(() => task.startedAt || task.finishedAt, call, request.timeout * 1000);
        return task.startedAt ? { tunnels } : { result: { status: Result.timeout } };
      },
      async SandboxWait(request, call) {
        const { task, app } = find(request, call);
        await until(() => task.finishedAt, call, Math.min(POLL_MS, request.timeout * 1000));
        return { result: resultOf(task), metadata: { appId: app.id } };
      },
      SandboxTerminate: (request, call) => modal.stopTask(find(request, call).task),
      SandboxTagsGet: (request, call) => ({ tags: find(request, call).tags }),
      SandboxTagsSet: (request, call) => void (find(request, call).tags = request.tags),
      SandboxGetFromName({ appName, sandboxName, environmentName }, call) {
        const place = { workspace: call.workspace, environment: modal.environment(call, environmentName) };
        const sandbox = running(modal.find("ap", appName, place), sandboxName);
        return sandbox?.version === version ? { sandboxId: sandbox.id } : notFound(`No Sandbox '${sandboxName}'`);
      },
      SandboxList: (request, call) => ({
        sandboxes: modal.all("sb").filter((sandbox) => sandbox.version === version)
          .filter(matching(modal, request, call)).reverse().map(describe),
      }),
    };
    modal.handle(Object.fromEntries(Object.entries(handlers).map(([rpc, handler]) => [rpc + suffix, handler])));
  }

  modal.handle({
    async *SandboxGetLogs({ sandboxId, fileDescriptor, lastEntryId }, call) {
      const { task, output } = modal.get(call, "sb", sandboxId);
      const chunks = output[fileDescriptor] ?? invalid("Unknown file descriptor");
      let next = parseInt(lastEntryId || "0");
      await until(() => next < chunks.length || task.finishedAt, call);
      while (next < chunks.length) yield { items: [{ data: chunks[next++], fileDescriptor }], entryId: `${next}-0` };
      if (task.finishedAt) yield { entryId: `${next}-0`, eof: true };
    },
  });
}

/** Waits for a condition, but no longer than one long poll. */
export async function until(condition, { signal }, ms = POLL_MS) {
  for (const deadline = Date.now() + ms; !condition() && Date.now() < deadline;) await sleep(10, null, { signal });
}

const resultOf = (task) => task.finishedAt ? task.result : undefined;

function checkDefinition({ resources, timeoutSecs, name, volumeMounts }, version) {
  const gpuType = resources?.gpuConfig?.gpuType;
  if (gpuType && (version === 2 || !GPU_TYPE.test(gpuType))) invalid(`Unsupported GPU type '${gpuType}'`);
  if (timeoutSecs < 10 || timeoutSecs > MAX_TIMEOUT_SECS) invalid("Timeout must be between 10s and 86400s");
  if (name) checkName("Sandbox", name);
  const ids = volumeMounts.map(({ volumeId }) => volumeId);
  if (new Set(ids).size < ids.length) invalid("A Volume can be mounted only once");
}

function matching(modal, { appId, environmentName, includeFinished, beforeTimestamp, tags }, call) {
  const environment = modal.environment(call, environmentName);
  const has = (sandbox, wanted) =>
    sandbox.tags.some(({ tagName, tagValue }) => tagName === wanted.tagName && tagValue === wanted.tagValue);
  return (sandbox) =>
    sandbox.workspace === call.workspace &&
    (appId ? sandbox.app.id === appId : sandbox.app.environment === environment) &&
    (includeFinished || !sandbox.task.finishedAt) &&
    (!beforeTimestamp || sandbox.createdAt < beforeTimestamp) &&
    tags.every((tag) => has(sandbox, tag));
}

function describe({ id, app, task, name, tags, createdAt, tunnels, definition: { timeoutSecs } }) {
  const gpuConfig = task.gpuType ? { gpuType: task.gpuType, count: task.gpuCount || 1 } : undefined;
  const taskInfo = { ...task, gpuConfig, result: resultOf(task) };
  return { id, appId: app.id, name, tags, createdAt, tunnels, timeoutSecs, taskInfo };
}
