import type { App } from "../apps.ts";
import type { Modal } from "../client.ts";
import { listTasks, taskInfo } from "../tasks.ts";

export interface Container {
  app: App;
  /** The id of its task. */
  id: string;
  /** Undefined for a function's container. */
  sandboxId: string | undefined;
  /** Undefined while it waits for a machine. */
  startedAt: Date | undefined;
}

/** An app's containers. Asking starts none. */
export async function listContainers(modal: Modal, app: App): Promise<Container[]> {
  return await Promise.all((await listTasks(modal, app.id)).map(async ({ id, startedAt }) => {
    const { sandboxId } = await taskInfo(modal, id);
    return { app, id, sandboxId, startedAt };
  }));
}

export async function isRunning(modal: Modal, { app, id }: Container): Promise<boolean> {
  return (await listContainers(modal, app)).some((container) => container.id === id);
}
