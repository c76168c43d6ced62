import { MAX_SNAPSHOT_BYTES, METRICS_FOLDER, parseSnapshot, type Snapshot } from "../../../proxy/formats/snapshot.ts";
import { MAX_USAGE_FILE_BYTES, parseUsageFile, USAGE_FOLDER, type UsageFile } from "../../../proxy/formats/usage.ts";
import { hourlyCost, type Rates } from "../../cost/prices.ts";
import { appFolder, findState } from "../../launch/state.ts";
import { appTags, findApp } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import { listTasks, type Task } from "../../modal/tasks.ts";
import type { Volume } from "../../modal/volumes.ts";
import {
  type Deployment,
  historyOf,
  readSettings,
  resourcesOfDeployment,
  type Settings,
} from "../deploy/deployments.ts";
import { estimateCost, startOfDay } from "./cost.ts";
import { type Reading, stateOf, totalsByKey } from "./reading.ts";
import { StateFolder } from "./state_folder.ts";

const NOTHING = { files: [], damaged: [] };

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
    const [{ stopped, tasks, settings }, { deployedAt }] = await Promise.all([
      this.#containers(modal),
      historyOf(modal, name),
    ]);
    const ids = tasks.map(({ id }) => id);
    const volume = this.#volume ??= (await findState(modal))?.volume;
    const now = new Date();
    const [snapshots, usage] = await Promise.all([
      volume ? this.#snapshots.read({ modal, volume }, ids, startOfDay(now)) : NOTHING,
      volume ? this.#usage.read({ modal, volume }, ids) : NOTHING,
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
    return {
      app: name,
      url,
      state: stopped ? "stopped" : stateOf(instances),
      model: last?.stats.model ?? null,
      measuredAt: new Date(Math.min(now.getTime(), ...writtenAt)),
      instances,
      usage: totalsByKey(usage.files, now),
      cost: estimateCost(hourlyCost(resourcesOfDeployment(settings), this.rates).total, tasks, snapshots.files, now),
      notices: [
        ...failure ? [`Its last container failed: ${failure.cause}. ${failure.fix}`] : [],
        ...damaged.map(({ message }) => `${message}.`),
      ],
    };
  }

  /** The app is looked up each time, as it may have been stopped, or deployed again with another GPU. */
  async #containers(modal: Modal): Promise<{ stopped: boolean; tasks: Task[]; settings: Settings }> {
    const app = await findApp(modal, this.deployment.app.name);
    if (!app) return { stopped: true, tasks: [], settings: this.deployment };
    const [tasks, tags] = await Promise.all([listTasks(modal, app.id), appTags(modal, app.id)]);
    return { stopped: false, tasks, settings: readSettings(tags) ?? this.deployment };
  }
}
