import type { App } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import type { Kind } from "../kind.ts";
import { activityOf } from "../survey.ts";

/** A container that a probe may be pointed at. */
export interface ProbeTarget {
  app: App;
  /** Its task's id, or its sandbox's until it has a task. */
  id: string;
  /** Undefined for a function's container. */
  sandboxId: string | undefined;
  /** Undefined while it waits for a machine. */
  startedAt: Date | undefined;
  /** Such as a gate: it is probed only if its id is given. */
  isAside: boolean;
}

/** An app's containers. Asking starts none. */
export async function listContainers(modal: Modal, app: App, kinds: readonly Kind[] = []): Promise<ProbeTarget[]> {
  const { containers } = await activityOf(modal, kinds, app);
  return containers.flatMap(({ taskId, sandboxId, startedAt, isAside = false }) => {
    const id = taskId || sandboxId;
    return id ? [{ app, id, sandboxId, startedAt, isAside }] : [];
  });
}

export async function isRunning(modal: Modal, { app, id }: ProbeTarget): Promise<boolean> {
  return (await listContainers(modal, app)).some((container) => container.id === id);
}
