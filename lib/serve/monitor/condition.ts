/** How a deployment is doing, from Modal's list of containers and the state Volume. Its URL is never called. */
import type { FailedStart } from "../../../proxy/formats/gate_file.ts";
import { MAX_SNAPSHOT_BYTES, METRICS_FOLDER, parseSnapshot, type Snapshot } from "../../../proxy/formats/snapshot.ts";
import { allowances } from "../../../proxy/formats/spend.ts";
import { appFolder, type Contents, readFailedStart, readSpans, type State } from "../../launch/state.ts";
import type { Modal } from "../../modal/client.ts";
import type { Task } from "../../modal/tasks.ts";
import { listContainers } from "../deploy/containers.ts";
import { historyOf, type Settings } from "../deploy/deployments.ts";
import type { Instance } from "./reading.ts";
import { StateFolder } from "./state_folder.ts";

/** A container with GPUs, and its last report. */
export type Engine = Task & Instance & { writtenAt?: string };

export interface Condition {
  engines: Engine[];
  gates: Task[];
  /** Of running and ended containers, newest first. */
  snapshots: Contents<Snapshot>;
  /** The newest that is of this version. An earlier one may have had another model, or a fault since put right. */
  latest?: Snapshot;
  /** Why the gate starts no GPU for now. Only it knows of containers that never answered, or ended without a word. */
  pause?: FailedStart;
  spend: ReturnType<typeof allowances>;
}

/** For one app, however often it is read. */
export class ConditionReader {
  readonly #snapshots: StateFolder<Snapshot>;

  constructor(private readonly appName: string) {
    this.#snapshots = new StateFolder(`${appFolder(appName)}/${METRICS_FOLDER}`, MAX_SNAPSHOT_BYTES, parseSnapshot);
  }

  /**
   * @param appId Undefined if the app has been stopped.
   * @param since Besides the last few snapshots, all from this time on are read. In milliseconds since the epoch.
   */
  async read(
    { modal, state }: { modal: Modal; state: State | undefined },
    appId: string | undefined,
    settings: Settings,
    since = Infinity,
  ): Promise<Condition> {
    const { appName } = this;
    const [containers, { deployedAt }, spans = [], failed] = await Promise.all([
      appId ? listContainers(modal, appId, settings) : undefined,
      historyOf(modal, appName),
      state && readSpans(state, appName),
      state && appId && settings.shape !== "no-gate" ? readFailedStart(state, appName) : undefined,
    ]);
    const { engines = [], gates = [] } = containers ?? {};
    const running = engines.map(({ id }) => id);
    // One more for each, in case its predecessor wrote later than it did.
    const wanted = { running, since, newest: 2 * running.length + 2 };
    const { files = [], damaged = [] } = state ? await this.#snapshots.read(state, wanted) : {};
    files.sort((a, b) => Date.parse(b.writtenAt) - Date.parse(a.writtenAt));

    const [now, deployedMs] = [Date.now(), deployedAt?.getTime() ?? 0];
    return {
      engines: engines.map((task) => {
        const { health = null, stats = null, writtenAt } = files.find(({ instance }) => instance === task.id) ?? {};
        return { ...task, health, stats, writtenAt };
      }),
      gates,
      snapshots: { files, damaged },
      latest: files.find(({ startedAt }) => Date.parse(startedAt) >= deployedMs),
      pause: failed && failed.atMs >= deployedMs && failed.untilMs > now ? failed : undefined,
      spend: allowances(spans, settings.caps, now),
    };
  }
}
