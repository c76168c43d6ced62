import type { Kind, LaunchedApp, StopOptions } from "../launch/kind.ts";
import { anyContainers } from "../launch/survey.ts";
import { stopApp } from "../modal/apps.ts";
import type { Modal } from "../modal/client.ts";
import { withinLimit } from "../modal/time_limit.ts";

export const hubKind: Kind = {
  name: "hub",
  wakes: false,
  containers: (modal, app, tasks) => anyContainers(modal, app, tasks, app.reservation),
  async stop(modal, app, options) {
    if (!options.now) await letSave(modal, app, options);
    await withinLimit(modal, (modal) => stopApp(modal, app));
  },
};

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
