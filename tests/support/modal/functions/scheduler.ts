import { setTimeout as sleep } from "node:timers/promises";
import { invalid, now } from "../rules.ts";
import { Format } from "./asgi.ts";
import { runContainer } from "./runtime.ts";

const TICK_MS = 25;
const LONG_POLL_MS = 5000;

/**
 * Modal's side of running functions. A request with no container starts one. One that crashes is replaced for as long
 * as a request waits or one must be kept warm. After a redeploy the old container serves until a new one is ready.
 */
export function installScheduler(modal) {
  let engineBin;
  const runs = new Set();

  /** Makes containers really run, with the `vllm` in this folder. Until then they wait for a GPU that never comes. */
  modal.useEngine = (binDir) => void (engineBin = binDir);

  /** Ends an app's containers as their idle time would, and waits for them to exit. */
  modal.scaleToZero = async (app) => {
    const tasks = modal.runningTasks(app);
    for (const task of tasks) task.draining = true;
    await Promise.all(tasks.map(({ run }) => run));
  };

  function start(fn) {
    const { definition } = fn;
    const { gpuType, count: gpuCount } = definition.function.resources.gpuConfig ?? {};
    const task = modal.addTask(fn.app, { functionId: fn.id, gpuType, gpuCount, startedAt: 0, definition });
    fn.containers.push(task);
    if (!engineBin) return;
    task.run = runContainer(modal, task, fn, definition, engineBin)
      .then((exitcode) => modal.endTask(task, { status: exitcode === 0 ? 1 : 2, exitcode }));
    runs.add(task.run);
  }

  function schedule(fn) {
    fn.containers = fn.containers.filter(({ finishedAt }) => !finishedAt);
    for (const input of fn.inputs) {
      if (!modal.isServing(fn)) input.finish(404, "modal-http: app for invoked web endpoint is stopped");
      else if (input.abandoned && !input.container) input.finish();
      else if (input.container?.finishedAt && input.answered) input.finish();
      else if (input.container?.finishedAt) input.container = undefined;
    }
    fn.inputs = fn.inputs.filter(({ finished }) => !finished);
    if (!modal.isServing(fn) || !fn.definition) return;

    const taking = fn.containers.filter(({ draining }) => !draining);
    const current = taking.filter(({ definition }) => definition === fn.definition);
    const wanted = fn.minContainers > 0 || fn.inputs.some(({ container }) => !container);
    if (wanted && current.length === 0) start(fn);
    if (current.some(({ ready }) => ready)) { for (const task of taking) task.draining = !current.includes(task); }
  }

  const scheduleAll = () => modal.all("fu").forEach(schedule);
  const timer = setInterval(scheduleAll, TICK_MS);
  Deno.unrefTimer(timer);
  modal.on("close", async () => {
    clearInterval(timer);
    await Promise.all(modal.runningTasks().map(modal.stopTask));
    await Promise.all(runs);
  });

  const ownTask = ({ task }) => task ?? invalid("Only a container may make this call");
  const ownFunction = (call) => modal.get(call, "fu", ownTask(call).functionId);
  const inputOf = (call, id) => ownFunction(call).inputs.find((input) => input.id === id);
  const pause = (call, ms = TICK_MS) => sleep(ms, null, { signal: call.signal });

  modal.handle({
    ContainerHello: (_, call) => void ownTask(call),
    ContainerHeartbeat: (_, call) => pause(call, LONG_POLL_MS),
    FunctionGetDynamicConcurrency: ({ maxConcurrency }) => ({ concurrency: maxConcurrency }),
    TaskResult: ({ result }, call) => void (ownTask(call).result = result),
    VolumeCommit({ volumeId }, call) {
      modal.get(call, "vo", volumeId);
      call.task?.commit?.();
    },
    async ContainerStop({ taskId, graceful }, call) {
      const task = modal.get(call, "ta", taskId);
      if (graceful && task.run) task.draining = true;
      else await modal.stopTask(task);
    },
    async FunctionGetInputs(_, call) {
      const [task, fn] = [ownTask(call), ownFunction(call)];
      Object.assign(task, { ready: true, startedAt: task.startedAt || now() });
      for (const deadline = Date.now() + LONG_POLL_MS; Date.now() < deadline; await pause(call, 5)) {
        if (task.draining || task.finishedAt) return { inputs: [{ killSwitch: true }] };
        const input = fn.inputs.find(({ container, abandoned }) => !container && !abandoned);
        if (!input) continue;
        input.container = task;
        const { id, args } = input;
        return { inputs: [{ inputId: id, functionCallId: id, input: { args, dataFormat: Format.pickle } }] };
      }
    },
    async *FunctionCallGetDataIn({ functionCallId, lastIndex }, call) {
      const input = inputOf(call, functionCallId);
      for (let index = lastIndex; input && !input.finished; await pause(call)) {
        while (index < input.messages.length) {
          yield { dataFormat: Format.asgi, data: input.messages[index], index: ++index };
        }
      }
    },
    FunctionCallPutDataOut({ functionCallId, dataChunks }, call) {
      for (const { data } of dataChunks) inputOf(call, functionCallId)?.receive(data);
    },
    FunctionPutOutputs({ outputs }, call) {
      for (const { inputId } of outputs) inputOf(call, inputId)?.finish();
    },
  });
}
