import { expect, isCount, isObject, isTime, parseVersionedFile } from "./json.ts";
import type { StartRecord } from "./start.ts";
import type { Health, Stats } from "./stats.ts";

/** The folder, inside the state folder, that holds one `<instance>.json` for each recent run of the proxy. */
export const METRICS_FOLDER = "metrics";
export const SNAPSHOT_VERSION = 1;
export const MAX_SNAPSHOT_BYTES = 2 ** 20;

/** The last known state of one instance. Reading it, unlike asking the server, wakes nothing. */
export interface Snapshot {
  version: typeof SNAPSHOT_VERSION;
  instance: string;
  startedAt: string;
  writtenAt: string;
  /** Set by the last write of an orderly stop. A killed instance shows only in an old `writtenAt`. */
  stoppedAt: string | null;
  health: Health;
  stats: Stats;
  /** On Modal, once the model is ready or has failed. */
  start?: StartRecord;
}

/** @throws {FormatError} If the file is damaged, or is from a later version. */
export function parseSnapshot(bytes: Uint8Array): Snapshot {
  const file = parseVersionedFile(bytes, SNAPSHOT_VERSION, MAX_SNAPSHOT_BYTES);
  expect(typeof file.instance === "string", '"instance"', "text");
  for (const field of ["startedAt", "writtenAt"]) expect(isTime(file[field]), `"${field}"`, "a time");
  expect(isHealth(file.health), '"health"', "the body of /health");
  expect(isStats(file.stats), '"stats"', "the body of /stats");
  return file as unknown as Snapshot;
}

/** Whether `value` has the outline of the body of `/health`. */
export function isHealth(value: unknown): value is Health {
  if (!isObject(value)) return false;
  const { status, failure } = value;
  if (status !== "failed") return status === "loading" || status === "ready" || status === "asleep";
  return isObject(failure) && typeof failure.cause === "string" && typeof failure.fix === "string";
}

/** Whether `value` has the outline of the body of `/stats`. */
export function isStats(value: unknown): value is Stats {
  return isObject(value) && isCount(value.total_requests) && isCount(value.inflight_requests) &&
    Array.isArray(value.gpus) && [value.cpu, value.ram, value.disk, ...value.gpus].every(isObject);
}
