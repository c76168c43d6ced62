import { setTimeout as sleep } from "node:timers/promises";
import { runContainer } from "./runtime.ts";

const Result = { success: 1, failure: 2, timeout: 4, initFailure: 5, internalFailure: 6 };
/** Between asking a container to end and killing it. */
const NOTICE_MS = 30_000;
const BACKOFF_MS = { first: 250, longest: 8000 };
const PROBE_MS = { starting: 25, ready: 1000 };

/** The life of one container of a function. When there is one is the scheduler's business. */
export function installContainers(modal) {
  let engineBin;
  const runs = new Set();

  /** Makes GPU containers really run, with the `vllm` in this folder. Until then they wait for a GPU that never comes. */
  modal.useEngine = (binDir) => void (engineBin = binDir);

  /** How many containers with a GPU the functions of an app, or of all apps, have asked for. */
  modal.gpuStarts = (app) =>
    modal.all("ta").filter((task) => task.functionId && task.gpuType && (!app || task.app === app)).length;

  modal.startContainer = (fn) => {
    const { definition } = fn;
    const { gpuType, count: gpuCount } = definition.function.resources.gpuConfig ?? {};
    const task = modal.addTask(fn.app, { functionId: fn.id, gpuType, gpuCount, startedAt: 0, definition, inFlight: 0 });
    fn.containers.push(task);
    if (gpuType && !engineBin) return;
    task.run = runContainer(modal, task, fn, gpuType && engineBin).then((exitcode) => recordEnd(fn, task, exitcode));
    runs.add(task.run);
    if (definition.function.isServer) runs.add(watchPort(task));
  };

  /** Gives a container no more requests, and ends it once it has finished those that it has. */
  modal.drainContainer = (task) => {
    if (task.draining) return;
    task.draining = true;
    if (!task.run) runs.add(modal.stopTask(task));
    // A web Function's container learns of it when it next asks for an input.
    else if (task.definition.function.isServer) runs.add(drainServer(task));
  };

  /** Kills a function's containers with no notice. Status 10 is the kernel's answer to a lack of memory. */
  modal.killContainer = (fn, { status = Result.failure } = {}) =>
    Promise.all(runningOf(fn).map((task) => kill(task, { status, exitcode: 137 })));

  /** Takes the machine of a function's containers away. */
  modal.preemptContainer = (fn) =>
    Promise.all(
      runningOf(fn).map((task) => {
        task.result = { status: Result.internalFailure, exception: "Container terminated due to preemption" };
        task.draining = task.preempted = true;
        return giveNotice(task, task.definition.function.isServer ? "SIGTERM" : "SIGINT");
      }),
    );

  function runningOf(fn) {
    const tasks = fn.containers.filter(({ process, finishedAt }) => process && !finishedAt);
    if (tasks.length === 0) throw new Error(`No container of ${fn.name} is running`);
    return tasks;
  }

  function recordEnd(fn, task, exitcode) {
    if (!task.draining && !task.finishedAt) {
      fn.crashes = task.ready ? 1 : fn.crashes + 1;
      fn.retryAt = Date.now() + Math.min(BACKOFF_MS.first * 2 ** (fn.crashes - 1), BACKOFF_MS.longest);
    }
    const status = !task.ready && !task.draining ? Result.initFailure : exitcode ? Result.failure : Result.success;
    modal.endTask(task, { status, exitcode });
  }

  async function kill(task, result) {
    task.result ??= result;
    task.killed = true;
    await modal.containerOf(task).stop();
    await task.run;
  }

  async function giveNotice(task, signal) {
    const deadline = Date.now() + (task.signal?.(signal) ? NOTICE_MS : 0);
    while (!task.finishedAt && Date.now() < deadline) await sleep(PROBE_MS.starting);
    if (!task.finishedAt) await kill(task);
  }

  async function drainServer(task) {
    const deadline = Date.now() + task.definition.function.httpConfig.exitGracePeriod * 1000;
    while (task.inFlight > 0 && !task.finishedAt && Date.now() < deadline) await sleep(PROBE_MS.starting);
    await giveNotice(task, "SIGTERM");
  }

  /** A Server is ready once its `enter` methods have returned and its port listens, and for as long as it listens. */
  async function watchPort(task) {
    const deadline = Date.now() + task.definition.function.httpConfig.startupTimeout * 1000;
    for (let probedAt = 0; !task.finishedAt && !task.draining; await sleep(PROBE_MS.starting)) {
      if (task.ready && Date.now() - probedAt < PROBE_MS.ready) continue;
      probedAt = Date.now();
      if (task.entered && await isListening(task.port)) {
        if (!task.ready) Object.assign(task, { ready: true, busyAt: Date.now() });
      } else if (task.ready && !task.draining) {
        await Promise.race([task.run, sleep(PROBE_MS.ready)]);
        if (!task.finishedAt) await kill(task, { status: Result.failure, exception: "The server stopped listening" });
      } else if (!task.ready && Date.now() > deadline) {
        await kill(task, { status: Result.timeout, exception: "The server did not listen in time" });
      }
    }
  }

  modal.on("close", () => Promise.all(runs));
}

function isListening(port) {
  return Deno.connect({ hostname: "127.0.0.1", port }).then((connection) => (connection.close(), true), () => false);
}
