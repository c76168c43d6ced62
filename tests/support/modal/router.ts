import { join } from "node:path";
import { invalid, notFound, refuse, Status } from "./rules.ts";
import { until } from "./sandbox.ts";
import { Container } from "./sandbox/container.ts";

/** The command router, which runs commands inside the task of a sandbox or a function. */
export function install(modal) {
  const tokens = new Map();
  const execs = new Map();

  /** Where a task's commands run, made on first need. It has `nvidia-smi` if the task has a GPU. */
  modal.containerOf = (task) => {
    if (task.container) return task.container;
    const { stop } = task;
    task.container = new Container(join(modal.root, `container-${task.id}`), task);
    task.stop = () => Promise.all([stop?.(), task.container.stop()]);
    return task.container;
  };
  // A task that ended by itself was never stopped, and may still have commands running.
  modal.on("close", () => Promise.all(modal.all("ta").map((task) => task.container?.stop())));

  function access(task) {
    const jwt = `e30.${btoa(JSON.stringify({ exp: Math.floor(Date.now() / 1000) + 3600 }))}.${crypto.randomUUID()}`;
    tokens.set(`Bearer ${jwt}`, task);
    return { jwt, url: `https://127.0.0.1:${modal.port}` };
  }

  function taskOf({ taskId }, call) {
    const task = tokens.get(call.headers.authorization);
    return task?.id === taskId ? task : refuse(Status.UNAUTHENTICATED, "Invalid token for this task");
  }

  const execOf = (request, call) =>
    execs.get(`${taskOf(request, call).id}/${request.execId}`) ?? notFound(`No exec ${request.execId}`);

  modal.handle({
    TaskGetCommandRouterAccess: ({ taskId }, call) => access(running(modal.get(call, "ta", taskId))),
    // A V2 sandbox's output is read through the router, even after its end.
    SandboxGetCommandRouterAccess: ({ sandboxId }, call) => access(modal.get(call, "sb", sandboxId).task),

    async TaskExecStart(request, call) {
      const task = running(taskOf(request, call));
      if (request.ptyInfo) refuse(Status.UNIMPLEMENTED, "The stand-in has no terminals");
      const key = `${task.id}/${request.execId}`;
      if (!execs.has(key)) execs.set(key, await startExec(modal, task, request));
    },
    async *TaskExecStdioRead(request, call) {
      const exec = execOf(request, call);
      const chunks = exec.output[request.fileDescriptor + 1];
      for (let next = 0, skip = request.offset; exec.code === undefined || next < chunks.length;) {
        await until(() => next < chunks.length || exec.code !== undefined, call);
        while (next < chunks.length) {
          const chunk = chunks[next++];
          if (skip < chunk.length) yield { data: chunk.subarray(skip) };
          skip = Math.max(0, skip - chunk.length);
        }
      }
    },
    async TaskExecStdinWrite(request, call) {
      const exec = execOf(request, call);
      const { offset, data, eof } = request;
      if (offset > exec.written) invalid(`Offset ${offset} is past the ${exec.written} bytes written`);
      const fresh = data.subarray(exec.written - offset);
      exec.written += fresh.length;
      const closed = () => refuse(Status.FAILED_PRECONDITION, "Stdin is closed");
      if (fresh.length > 0) await exec.process.stdin.write(fresh).catch(closed);
      if (eof) await exec.process.stdin.close().catch(() => {});
    },
    TaskExecWait: async (request, call) => ({ code: await execOf(request, call).process.exited }),
    TaskExecPoll: (request, call) => ({ code: execOf(request, call).code }),

    async *SandboxStdioReadV2(request, call) {
      const task = taskOf(request, call);
      const chunks = modal.all("sb").find(({ id }) => id === task.sandboxId).output[request.fileDescriptor + 1];
      for (let next = 0, startingOffset = 0; !task.finishedAt || next < chunks.length;) {
        await until(() => next < chunks.length || task.finishedAt, call);
        while (next < chunks.length) {
          const data = new TextEncoder().encode(chunks[next++]);
          if (startingOffset >= request.offset) yield { data, startingOffset };
          startingOffset += data.length;
        }
      }
    },
  });
}

const running = (task) => task.finishedAt ? refuse(Status.FAILED_PRECONDITION, "Task has already finished") : task;

async function startExec(modal, task, { commandArgs, workdir, timeoutSecs, env, secretIds, secretSources }) {
  const secrets = [...secretIds.map((secretId) => ({ secretId })), ...secretSources]
    .map((source) => source.secretId ? modal.get(task, "st", source.secretId).values : source.env.contents);
  const exec = { output: { 1: [], 2: [] }, written: 0 };
  exec.process = await modal.containerOf(task).spawn(commandArgs, {
    env: Object.assign({}, env, ...secrets),
    workdir,
    onOutput: (fileDescriptor, bytes) => exec.output[fileDescriptor].push(bytes),
  });
  const timer = timeoutSecs && setTimeout(() => exec.process.kill(), timeoutSecs * 1000);
  exec.process.exited.then((code) => {
    clearTimeout(timer);
    exec.code = code;
  });
  return exec;
}
