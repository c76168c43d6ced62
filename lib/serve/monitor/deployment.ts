import { MAX_SNAPSHOT_BYTES, METRICS_FOLDER, parseSnapshot, type Snapshot } from "../../../proxy/formats/snapshot.ts";
import { allowances, describeCap, usedUp } from "../../../proxy/formats/spend.ts";
import { MAX_USAGE_FILE_BYTES, parseUsageFile, USAGE_FOLDER, type UsageFile } from "../../../proxy/formats/usage.ts";
import { hourlyCost, type Rates } from "../../cost/prices.ts";
import { appFolder, findState, readSpans } from "../../launch/state.ts";
import { appTags, findApp } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import type { Volume } from "../../modal/volumes.ts";
import { type Containers, listContainers } from "../deploy/containers.ts";
import {
  type Deployment,
  historyOf,
  readSettings,
  resourcesOfDeployment,
  type Settings,
} from "../deploy/deployments.ts";
import { lastStart } from "../deploy/starts.ts";
import { estimateCost, startOfDay } from "./cost.ts";
import { type Reading, stateOf, totalsByKey } from "./reading.ts";
import { StateFolder } from "./state_folder.ts";

const NOTHING = { files: [], damaged: [] };
/** Above this many streams, the relay of a web Function begins to delay their first tokens. */
const MOST_RELAYED = 30;

/** Reads a deployment from Modal's task list and the state Volume. It never calls the URL, so it wakes nothing. */
export class DeploymentReader {
  readonly #snapshots: StateFolder<Snapshot>;
  readonly #usage: StateFolder<UsageFile>;
  #volume: Volume | undefined;

  constructor(private readonly deployment: Deployment, private readonly rates: Rates) {
    const folder = appFolder(deployment.app.name);
    this.#snapshots = new StateFolder(`${folder}/${METRICS_FOLDER}`, MAX_SNAPSHOT_BYTES, parseSnapshot);
    this.#usage = new StateFolder(`${folder}/${USAGE_FOLDER}`, MAX_USAGE_FILE_BYTES, parseUsageFile);
  }

  async read(modal: Modal): Promise<Reading> {
    const { app: { name }, url } = this.deployment;
    const [{ stopped, engines: tasks, gates, settings }, { deployedAt }] = await Promise.all([
      this.#containers(modal),
      historyOf(modal, name),
    ]);
    const ids = tasks.map(({ id }) => id);
    const volume = this.#volume ??= (await findState(modal))?.volume;
    const now = new Date();
    const [snapshots, usage, spans] = await Promise.all([
      volume ? this.#snapshots.read({ modal, volume }, ids, startOfDay(now)) : NOTHING,
      volume ? this.#usage.read({ modal, volume }, [...ids, ...gates.map(({ id }) => id)]) : NOTHING,
      volume ? readSpans({ modal, volume }, name) : [],
    ]);

    const reports = ids.map((id) => ({ id, report: snapshots.files.find(({ instance }) => instance === id) }));
    const instances = reports.map(({ id, report }) => ({
      id,
      health: report?.health ?? null,
      stats: report?.stats ?? null,
    }));
    const writtenAt = reports.flatMap(({ report }) => report ? [Date.parse(report.writtenAt)] : []);
    // A container that has ended may have served an earlier deploy, with another model or a fault since put right.
    const last = snapshots.files.find(({ instance, startedAt }) =>
      ids.includes(instance) || Date.parse(startedAt) >= (deployedAt?.getTime() ?? 0)
    );
    const failure = tasks.length === 0 && last?.health.failure;
    const damaged = [...snapshots.damaged, ...usage.damaged];
    const spend = allowances(spans, settings.caps, now.getTime());
    const cap = usedUp(spend);
    const cost = estimateCost(
      hourlyCost(resourcesOfDeployment(settings), this.rates).total,
      tasks,
      snapshots.files,
      now,
    );
    const busiest = instances.reduce((sum, { stats }) => sum + (stats?.peak_inflight ?? 0), 0);
    return {
      app: name,
      url,
      state: stopped ? "stopped" : stateOf(instances),
      model: last?.stats.model ?? null,
      measuredAt: new Date(Math.min(now.getTime(), ...writtenAt)),
      instances,
      usage: totalsByKey(usage.files, now),
      // Containers of format 1 record no spend, and a gate leaves no snapshot.
      cost: cost && { ...cost, todayUsd: Math.max(cost.todayUsd, spend[0].spentUsd) },
      spend,
      lastStart: lastStart(snapshots.files),
      notices: [
        ...cap ? [`It has reached ${describeCap(cap)}.`] : [],
        ...settings.shape !== "direct" && busiest > MOST_RELAYED ? [suggestDirect(busiest)] : [],
        ...failure ? [`Its last container failed: ${failure.cause}. ${failure.fix}`] : [],
        ...damaged.map(({ message }) => `${message}.`),
      ],
    };
  }

  /** The app is looked up each time, as it may have been stopped, or deployed again with another GPU. */
  async #containers(modal: Modal): Promise<Containers & { stopped: boolean; settings: Settings }> {
    const app = await findApp(modal, this.deployment.app.name);
    if (!app) return { stopped: true, engines: [], gates: [], fetches: [], settings: this.deployment };
    const settings = readSettings(await appTags(modal, app.id)) ?? this.deployment;
    return { stopped: false, settings, ...await listContainers(modal, app.id, settings) };
  }
}

function suggestDirect(requests: number): string {
  return `It has had ${requests} requests at once. With that many streams, deploying with --direct answers sooner.`;
}
