import type { Modal } from "../../modal/client.ts";
import { listTasks, type Task, taskInfo } from "../../modal/tasks.ts";
import type { Settings } from "./deployments.ts";

/** A deployment's containers. A gate is never counted among those with GPUs. */
export interface Containers {
  engines: Task[];
  gates: Task[];
  /** Those that fetch weights. */
  fetches: Task[];
}

export async function listContainers(modal: Modal, appId: string, settings: Settings): Promise<Containers> {
  return sortContainers(modal, await listTasks(modal, appId), settings);
}

/** Modal's list does not say which function a container runs, so they are told apart by their GPUs. */
export async function sortContainers(
  modal: Modal,
  tasks: Task[],
  { shape }: Pick<Settings, "shape">,
): Promise<Containers> {
  const sorted: Containers = { engines: [], gates: [], fetches: [] };
  const infos = await Promise.all(tasks.map(({ id }) => taskInfo(modal, id)));
  for (const [index, task] of tasks.entries()) {
    const { gpu, sandboxId } = infos[index] ?? {};
    sorted[sandboxId ? "fetches" : gpu || shape === "no-gate" ? "engines" : "gates"].push(task);
  }
  return sorted;
}
