import type { Kind } from "../launch/kind.ts";
import { reservedResources } from "../launch/tags.ts";
import { stopApp } from "../modal/apps.ts";
import { withinLimit } from "../modal/time_limit.ts";

export const serveKind: Kind = {
  name: "serve",
  wakes: true,
  containers: (_, { reservation }, tasks) =>
    tasks.map(({ id, startedAt }) => ({ taskId: id, resources: reservedResources(reservation), startedAt })),
  stop: (modal, app) => withinLimit(modal, (modal) => stopApp(modal, app)),
};
