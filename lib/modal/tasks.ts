import type { Modal } from "./client.ts";
import { attempt } from "./errors.ts";
import { type Outcome, outcomeOf } from "./outcome.ts";
import { dateOf } from "./protocol.ts";

/** A container that runs, or waits to. */
export interface Task {
  id: string;
  enqueuedAt: Date | undefined;
  /** Undefined while it waits for a machine. */
  startedAt: Date | undefined;
}

export interface TaskInfo {
  gpu: { type: string; count: number } | undefined;
  sandboxId: string | undefined;
  /** Set once the container has ended. */
  result: { outcome: Outcome; exitCode: number; exception: string } | undefined;
}

/** An app's containers. Asking neither starts one nor keeps one awake. */
export async function listTasks(modal: Modal, appId: string): Promise<Task[]> {
  const request = { appId, environmentName: modal.environment };
  const { tasks } = await attempt(modal, "list containers", () => modal.rpc.taskList(request));
  return tasks.map((task) => ({
    id: task.taskId,
    enqueuedAt: dateOf(task.enqueuedAt),
    startedAt: dateOf(task.startedAt),
  }));
}

export async function taskInfo(modal: Modal, taskId: string): Promise<TaskInfo> {
  const { info } = await attempt(modal, "inspect a container", () => modal.rpc.taskGetInfo({ taskId }));
  const outcome = outcomeOf(info?.result);
  return {
    gpu: gpuOf(info),
    sandboxId: info?.sandboxId || undefined,
    result: outcome && { outcome, exitCode: info?.result?.exitcode ?? 0, exception: info?.result?.exception ?? "" },
  };
}

/** The GPUs in Modal's description of a task. */
export function gpuOf(info?: { gpuType: string; gpuConfig?: { gpuType: string; count: number } }): TaskInfo["gpu"] {
  const type = info?.gpuConfig?.gpuType || info?.gpuType;
  return type ? { type, count: info?.gpuConfig?.count || 1 } : undefined;
}
