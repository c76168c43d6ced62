import type { Container, Kind, LaunchedApp, StopOptions } from "../launch/kind.ts";
import { anyContainers } from "../launch/survey.ts";
import { reservedResources } from "../launch/tags.ts";
import { stopApp } from "../modal/apps.ts";
import type { Modal } from "../modal/client.ts";
import { listSandboxes } from "../modal/sandboxes.ts";
import type { Task } from "../modal/tasks.ts";
import { withinLimit } from "../modal/time_limit.ts";
import { ABANDONED_MS, WATCHER_RESOURCES, WATCHER_TAG } from "./session/settings.ts";

export const hubKind: Kind = {
  name: "hub",
  wakes: false,
  containers,
  async stop(modal, app, options) {
    if (!options.now) await letSave(modal, app, options);
    await withinLimit(modal, (modal) => stopApp(modal, app));
  },
};

async function containers(modal: Modal, app: LaunchedApp, tasks: Task[]): Promise<Container[]> {
  const found = await anyContainers(modal, app, tasks, app.reservation);
  if (found.length === 0 && await isBuilding(modal, app)) {
    const resources = reservedResources(app.reservation, { sandbox: true });
    return [{ taskId: undefined, resources, startedAt: undefined }];
  }
  if (!app.tags[WATCHER_TAG] || found.length === 0) return found;
  const sandboxes = found.filter(({ sandboxId }) => sandboxId);
  const watchers = found.filter(({ sandboxId }) => !sandboxId)
    .map((watcher) => ({ ...watcher, resources: WATCHER_RESOURCES, isAside: true }));
  // A watcher with no sandbox may be about to start one, so the job has not ended.
  const next = { taskId: undefined, resources: { cpu: 0, memoryGib: 0, sandbox: true }, startedAt: undefined };
  return [...sandboxes.length > 0 ? sandboxes : [next], ...watchers];
}

/** A launch makes its app first and its sandbox last. In between, a stop must find it, or its GPU starts afterwards. */
async function isBuilding(modal: Modal, { id, createdAt }: LaunchedApp): Promise<boolean> {
  if (!createdAt || Date.now() - createdAt.getTime() > ABANDONED_MS) return false;
  return (await listSandboxes(modal, id, { includeFinished: true })).length === 0;
}

/** Nothing that goes wrong here may keep the app from being stopped. */
async function letSave(modal: Modal, app: LaunchedApp, { note, warn }: StopOptions): Promise<void> {
  const [{ sessionOf }, { endingOf, stopGently }] = await Promise.all([
    import("./session/sessions.ts"),
    import("./session/ending.ts"),
  ]);
  const session = await withinLimit(modal, (modal) => sessionOf(modal, app)).catch(() => null);
  if (session !== null && session?.state !== "running") return;
  if (session) note(`Giving ${app.name} time to save (--now does not wait)`);
  const ended = session && await stopGently(modal, session);
  // Its report can be read only once its last files are on the volume.
  if (ended) await endingOf(modal, ended, { awaitReport: true });
  else warn(`${app.name} did not answer, so its programs may not have saved.`);
}
