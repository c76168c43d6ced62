import { join } from "node:path";
import type { EngineClient } from "../engine/client.ts";
import type { EngineStatus } from "../engine/status.ts";
import { listJsonFiles, writeJson } from "../files.ts";
import { type Snapshot, SNAPSHOT_VERSION } from "../formats/snapshot.ts";
import type { StartRecord } from "../formats/start.ts";
import type { Health, Stats } from "../formats/stats.ts";
import type { Slots } from "../relay/slots.ts";
import { EngineGauges } from "./engine_gauges.ts";
import { Machine } from "./machine.ts";
import { renderMetrics } from "./prometheus.ts";
import type { Traffic } from "./traffic.ts";

const KEEP_SNAPSHOTS_MS = 7 * 86_400_000;

export interface MonitorSources {
  engine: EngineClient;
  status: EngineStatus;
  slots: Slots;
  traffic: Traffic;
  /** For a gate: the snapshot of an engine that is up, whose machine is the one worth showing. */
  engineSnapshot?(): Snapshot | undefined;
}

/** Puts together all that the proxy says about itself. Reading it does no I/O. */
export class Monitor {
  readonly #sources: MonitorSources;
  readonly #machine = new Machine();
  readonly #gauges: EngineGauges;
  readonly #startedAt = new Date().toISOString();

  constructor(sources: MonitorSources) {
    this.#sources = sources;
    this.#gauges = new EngineGauges(sources.engine);
  }

  /** Without the failure's line of the log, as anyone may read this. */
  health(): Health {
    const health = this.#fullHealth();
    return { ...health, failure: health.failure && { ...health.failure, detail: undefined } };
  }

  stats(): Stats {
    const { status, slots, traffic } = this.#sources;
    return {
      status: status.state.status,
      model: status.model,
      inflight_requests: slots.size,
      peak_inflight: slots.peak,
      max_inflight_limit: slots.limit,
      waiting_requests: status.waiting,
      ...traffic.stats(),
      ...this.#gauges.latest,
      ...this.#machine.latest,
      ...engineFigures(this.#sources.engineSnapshot?.()),
    };
  }

  metrics(): string {
    return renderMetrics(this.stats(), this.#sources.status, this.#sources.traffic);
  }

  sampleMachine(signal: AbortSignal): Promise<void> {
    return this.#machine.sample(signal);
  }

  async sampleEngine(signal: AbortSignal): Promise<void> {
    const { status, inflight_requests, requests_per_second } = this.stats();
    // A server elsewhere may bill for as long as it is spoken to, so it is left alone while there is no traffic.
    const mayAsk = this.#sources.engine.isLocal || inflight_requests > 0 || requests_per_second > 0;
    if (status === "ready" && mayAsk) await this.#gauges.sample(signal);
    else this.#gauges.clear();
  }

  async writeSnapshot(folder: string, instance: string, stopped: boolean, start?: StartRecord): Promise<void> {
    const writtenAt = new Date().toISOString();
    const snapshot: Snapshot = {
      version: SNAPSHOT_VERSION,
      instance,
      startedAt: this.#startedAt,
      writtenAt,
      stoppedAt: stopped ? writtenAt : null,
      health: this.#fullHealth(),
      stats: this.stats(),
      start,
    };
    await writeJson(join(folder, `${instance}.json`), snapshot);
  }

  #fullHealth(): Health {
    const { status: { state, restarts, hangs }, slots } = this.#sources;
    return {
      status: state.status,
      vllm_ready: state.status === "ready",
      inflight_requests: slots.size,
      phase: state.status === "loading" ? state.phase : null,
      failure: state.status === "failed" ? state.failure : null,
      restarts,
      hangs,
    };
  }
}

function engineFigures(snapshot: Snapshot | undefined): Partial<Stats> {
  if (!snapshot) return {};
  const { gpus, cpu, ram, disk, engine_running_requests, engine_waiting_requests, kv_cache_usage_percent } =
    snapshot.stats;
  return { gpus, cpu, ram, disk, engine_running_requests, engine_waiting_requests, kv_cache_usage_percent };
}

/** Every cold start leaves a snapshot, and only recent ones are of use. */
export async function removeOldSnapshots(folder: string): Promise<void> {
  for (const { path, modifiedMs } of await listJsonFiles(folder)) {
    if (modifiedMs < Date.now() - KEEP_SNAPSHOTS_MS) await Deno.remove(path);
  }
}
