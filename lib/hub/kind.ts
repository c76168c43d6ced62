import type { Kind } from "../launch/kind.ts";
import { anyContainers } from "../launch/survey.ts";
import { stopApp } from "../modal/apps.ts";
import { withinLimit } from "../modal/time_limit.ts";

export const hubKind: Kind = {
  name: "hub",
  wakes: false,
  containers: (modal, app, tasks) => anyContainers(modal, app, tasks, app.reservation),
  stop: (modal, app) => withinLimit(modal, (modal) => stopApp(modal, app)),
};
