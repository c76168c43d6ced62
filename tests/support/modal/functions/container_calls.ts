import { setTimeout as sleep } from "node:timers/promises";
import { invalid } from "../rules.ts";
import { Format } from "./asgi.ts";

const POLL_MS = 25;
const LONG_POLL_MS = 5000;

/** The calls that Modal's runtime makes from inside a container. */
export function installContainerCalls(modal) {
  const ownTask = ({ task }) => task ?? invalid("Only a container may make this call");
  const ownFunction = (call) => modal.get(call, "fu", ownTask(call).functionId);
  const inputOf = (call, id) =>
    ownFunction(call).inputs.find((input) => input.id === id && input.container === call.task);
  const pause = (call, ms = POLL_MS) => sleep(ms, null, { signal: call.signal });

  modal.handle({
    ContainerHello: (_, call) => void ownTask(call),
    ContainerCheckpoint: (_, call) => void (ownTask(call).restore ?? invalid("This container takes no snapshot"))(),
    ContainerHeartbeat: (_, call) => pause(call, LONG_POLL_MS),
    ContainerServerLifecycleReady: (_, call) => void (ownTask(call).entered = true),
    FunctionGetDynamicConcurrency: ({ maxConcurrency }) => ({ concurrency: maxConcurrency }),
    TaskResult: ({ result }, call) => void (ownTask(call).result ??= result),
    VolumeCommit({ volumeId }, call) {
      modal.get(call, "vo", volumeId);
      call.task?.commit?.();
    },
    async ContainerStop({ taskId, graceful }, call) {
      const task = modal.get(call, "ta", taskId);
      const fn = modal.all("fu").find(({ containers }) => containers.includes(task));
      if (fn) fn.askedAt = 0;
      if (graceful && fn) modal.drainContainer(task);
      else await modal.stopTask(task);
    },
    async FunctionGetInputs(_, call) {
      const [task, fn] = [ownTask(call), ownFunction(call)];
      if (!task.ready) Object.assign(task, { ready: true, busyAt: Date.now() });
      for (const deadline = Date.now() + LONG_POLL_MS; Date.now() < deadline; await pause(call, 5)) {
        if (task.draining || task.finishedAt) return { inputs: [{ killSwitch: true }] };
        const input = fn.inputs.find(({ container, abandoned, finished }) => !container && !abandoned && !finished);
        if (!input) continue;
        input.container = task;
        task.busyAt = Date.now();
        const { id, args, dataFormat = Format.pickle } = input;
        return { inputs: [{ inputId: id, functionCallId: id, input: { args, dataFormat } }] };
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
      for (const { inputId, result } of outputs) {
        const input = inputOf(call, inputId);
        // What a preemption has cut short before its answer began is run again.
        if (input?.answered || !call.task.preempted) input?.finish(input.dataFormat && result);
      }
    },
  });
}
