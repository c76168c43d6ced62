import type { EngineFailure, LoadingPhase } from "../../../proxy/formats/engine_log.ts";
import type { KeyRecord } from "../../../proxy/formats/keys.ts";
import type { Snapshot } from "../../../proxy/formats/snapshot.ts";
import { type Allowance, allowances } from "../../../proxy/formats/spend.ts";
import type { StartRecord } from "../../../proxy/formats/start.ts";
import { readDeployedKeys } from "../../keys/deployed.ts";
import { findState, readFailedStart, readSnapshots, readSpans } from "../../launch/state.ts";
import type { Modal } from "../../modal/client.ts";
import type { Task } from "../../modal/tasks.ts";
import { listContainers } from "./containers.ts";
import { type Deployment, historyOf } from "./deployments.ts";
import { readRevision } from "./revisions.ts";
import { lastStart } from "./starts.ts";

/** `starting` is a container that has not reported yet, or still waits for a GPU. */
export type ContainerState = "starting" | "loading" | "ready" | "failed";

export interface ContainerReport {
  id: string;
  state: ContainerState;
  phase: LoadingPhase | null;
  /** Null while it waits for a machine. */
  startedAt: Date | null;
  requests: number | null;
  inflight: number | null;
}

export interface Inspection {
  /** That of the container that is furthest along. */
  state: ContainerState | "asleep";
  model: string | null;
  /** Those with GPUs. */
  containers: ContainerReport[];
  gateIsUp: boolean;
  /** The last that worked, of this model. */
  lastStart: StartRecord | null;
  /** Today's and this month's. */
  spend: Allowance[];
  /** Why the latest container's engine gave up, or else why the gate starts no other, and when. */
  failure: (EngineFailure & { at: string }) | null;
  keys: KeyRecord[];
  /** Messages about files that could not be read. */
  warnings: string[];
}

const FURTHEST_FIRST: readonly ContainerState[] = ["ready", "loading", "starting", "failed"];

/** How a deployment is doing, from Modal's list of containers and the state Volume. It never calls the URL. */
export async function inspect(modal: Modal, deployment: Deployment): Promise<Inspection> {
  const { id, name } = deployment.app;
  const [{ engines: tasks, gates }, state, history] = await Promise.all([
    listContainers(modal, id, deployment),
    findState(modal),
    historyOf(modal, name),
  ]);
  const [snapshots, revision, keys, spans, remembered] = await Promise.all([
    // One more for each, in case its predecessor wrote later than it did.
    state && readSnapshots(state, name, 2 * tasks.length + 2),
    state && readRevision(state, deployment),
    state && readDeployedKeys(state, name),
    state && readSpans(state, name),
    deployment.shape === "no-gate" ? undefined : state && readFailedStart(state, name),
  ]);
  const { files = [], damaged = [] } = snapshots ?? {};
  const containers = tasks.map((task) => describe(task, files.find(({ instance }) => instance === task.id)));
  // What a container of an earlier version left says nothing about this one.
  const latest = files.find(({ startedAt }) => new Date(startedAt) >= (history.deployedAt ?? 0));
  // Only the gate knows of containers that never answered, or that ended without a word.
  const atGate = remembered && remembered.untilMs > Date.now() && new Date(remembered.atMs) >= (history.deployedAt ?? 0)
    ? { ...remembered.failure, at: new Date(remembered.atMs).toISOString() }
    : null;
  return {
    state: FURTHEST_FIRST.find((each) => containers.some(({ state }) => state === each)) ?? "asleep",
    model: revision?.model ?? latest?.stats.model ?? null,
    containers,
    gateIsUp: gates.length > 0,
    lastStart: lastStart(files, revision?.model) ?? null,
    spend: allowances(spans ?? [], deployment.caps, Date.now()),
    failure: latest?.health.failure ? { ...latest.health.failure, at: latest.writtenAt } : atGate,
    keys: keys ?? [],
    warnings: damaged.map(({ message }) => message),
  };
}

function describe({ id, startedAt }: Task, snapshot: Snapshot | undefined): ContainerReport {
  return {
    id,
    state: FURTHEST_FIRST.find((state) => state === snapshot?.health.status) ?? "starting",
    phase: snapshot?.health.phase ?? null,
    startedAt: startedAt ?? null,
    requests: snapshot?.stats.total_requests ?? null,
    inflight: snapshot?.stats.inflight_requests ?? null,
  };
}
