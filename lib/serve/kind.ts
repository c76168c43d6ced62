import type { Container, Kind } from "../launch/kind.ts";
import { reservedResources } from "../launch/tags.ts";
import { stopApp } from "../modal/apps.ts";
import type { Task } from "../modal/tasks.ts";
import { withinLimit } from "../modal/time_limit.ts";
import { sortContainers } from "./deploy/containers.ts";
import { dropTokensOf } from "./deploy/credentials.ts";
import { readSettings } from "./deploy/deployments.ts";
import { GATE_RESOURCES } from "./plan/shapes.ts";
import { FETCH_RESOURCES } from "./weights/downloads.ts";

export const serveKind: Kind = {
  name: "serve",
  wakes: true,

  async containers(modal, { tags, reservation }, tasks) {
    const { engines, gates, fetches } = await sortContainers(modal, tasks, {
      shape: readSettings(tags)?.shape ?? "no-gate",
    });
    const engine = ({ id, startedAt }: Task): Container => ({
      taskId: id,
      resources: reservedResources(reservation),
      startedAt,
    });
    return [
      ...engines.map(engine),
      ...gates.map((task) => ({ ...engine(task), resources: GATE_RESOURCES, isAside: true })),
      ...fetches.map((task) => ({ ...engine(task), resources: FETCH_RESOURCES, isAside: true })),
    ];
  },

  async stop(modal, app, { warn }) {
    await withinLimit(modal, (modal) => stopApp(modal, app));
    const settings = readSettings(app.tags);
    if (settings && settings.shape !== "no-gate") await dropTokensOf(modal, app.name, settings.tokenId, warn);
  },
};
