import type { EngineFailure, LoadingPhase } from "../../../proxy/formats/engine_log.ts";
import type { KeyRecord } from "../../../proxy/formats/keys.ts";
import type { Allowance } from "../../../proxy/formats/spend.ts";
import type { StartRecord } from "../../../proxy/formats/start.ts";
import { readDeployedKeys } from "../../keys/deployed.ts";
import { findState } from "../../launch/state.ts";
import type { Modal } from "../../modal/client.ts";
import type { Deployment } from "../deploy/deployments.ts";
import { readRevision } from "../deploy/revisions.ts";
import { type Condition, ConditionReader, type Engine } from "./condition.ts";
import { type LiveState, stateOf } from "./reading.ts";
import { lastStart } from "./starts.ts";

export interface ContainerReport {
  id: string;
  state: LiveState;
  phase: LoadingPhase | null;
  /** Null while it waits for a machine. */
  startedAt: Date | null;
  requests: number | null;
  inflight: number | null;
}

export interface Inspection {
  state: LiveState;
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

/** One look at a deployment, as `serve status` shows it. It wakes nothing. */
export async function inspect(modal: Modal, deployment: Deployment): Promise<Inspection> {
  const { id, name } = deployment.app;
  const state = await findState(modal);
  const [condition, revision, keys = []] = await Promise.all([
    new ConditionReader(name).read({ modal, state }, id, deployment),
    state && readRevision(state, deployment),
    state && readDeployedKeys(state, name),
  ]);
  const { engines, gates, snapshots, latest, spend } = condition;
  return {
    state: stateOf(engines),
    model: revision?.model ?? latest?.stats.model ?? null,
    containers: engines.map(describe),
    gateIsUp: gates.length > 0,
    lastStart: lastStart(snapshots.files, revision?.model) ?? null,
    spend,
    failure: failureOf(condition),
    keys,
    warnings: snapshots.damaged.map(({ message }) => message),
  };
}

function failureOf({ latest, pause }: Condition): Inspection["failure"] {
  if (latest?.health.failure) return { ...latest.health.failure, at: latest.writtenAt };
  return pause ? { ...pause.failure, at: new Date(pause.atMs).toISOString() } : null;
}

function describe(engine: Engine): ContainerReport {
  const { id, startedAt, health, stats } = engine;
  return {
    id,
    state: stateOf([engine]),
    phase: health?.phase ?? null,
    startedAt: startedAt ?? null,
    requests: stats?.total_requests ?? null,
    inflight: stats?.inflight_requests ?? null,
  };
}
