import { now } from "./rules.ts";

const TERMINATED = { status: 3 };

/** Containers. The areas that really run one give its task a `stop()`. */
export function install(modal) {
  /** Optional fields: `gpuType`, `gpuCount`, `functionId`, `sandboxId`, `startedAt` (0 while queued), `stop()`. */
  modal.addTask = (app, fields = {}) =>
    modal.add("ta", { workspace: app.workspace, app, enqueuedAt: now(), startedAt: now(), finishedAt: 0, ...fields });

  modal.runningTasks = (app) => modal.all("ta").filter((task) => !task.finishedAt && (!app || task.app === app));

  /** Records that a container has ended by itself. */
  modal.endTask = (task, result = { status: 1 }) => {
    if (!task.finishedAt) Object.assign(task, { finishedAt: now(), result: task.result ?? result });
  };

  modal.stopTask = async (task) => {
    if (task.finishedAt) return;
    modal.endTask(task, TERMINATED);
    await task.stop?.();
  };

  const stopAll = (app) => Promise.all(modal.runningTasks(app).map(modal.stopTask));
  modal.on("appStop", stopAll);
  modal.on("close", stopAll);

  modal.handle({
    TaskList({ environmentName, appId }, call) {
      const environment = modal.environment(call, environmentName);
      const tasks = modal.runningTasks(appId && modal.get(call, "ap", appId))
        .filter(({ app }) => app.workspace === call.workspace && app.environment === environment);
      return {
        tasks: tasks.map((task) => ({
          ...task,
          taskId: task.id,
          appId: task.app.id,
          appDescription: task.app.description,
        })),
      };
    },
    TaskGetInfo({ taskId }, call) {
      const task = modal.get(call, "ta", taskId);
      const gpuConfig = task.gpuType ? { gpuType: task.gpuType, count: task.gpuCount ?? 1 } : undefined;
      return { appId: task.app.id, info: { ...task, gpuConfig } };
    },
    ContainerStop: ({ taskId }, call) => modal.stopTask(modal.get(call, "ta", taskId)),
  });
}
