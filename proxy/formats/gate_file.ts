/** What a gate has learnt of its engine, kept for the gates that come after it. */
import type { EngineFailure } from "./engine_log.ts";
import { expect, isCount, isObject, parseVersionedFile } from "./json.ts";
import { isHealth } from "./snapshot.ts";

export const GATE_FILE = "gate.json";
export const GATE_FILE_VERSION = 1;
export const MAX_GATE_FILE_BYTES = 8 * 2 ** 20;

export interface FailedStart {
  failure: EngineFailure;
  /** How many in a row. */
  count: number;
  atMs: number;
  /** No GPU is started before this. */
  untilMs: number;
}

export interface GateFile {
  version: typeof GATE_FILE_VERSION;
  /** The version of the deployment, and its token. None of `known` holds for another. */
  deployed: string;
  known: {
    /** The engine's own answer to `/v1/models`. */
    models?: string;
    failed?: FailedStart;
  };
}

/** @throws {FormatError} If the file is damaged, or is from a later version. */
export function parseGateFile(bytes: Uint8Array): GateFile {
  const file = parseVersionedFile(bytes, GATE_FILE_VERSION, MAX_GATE_FILE_BYTES);
  expect(isObject(file.known), '"known"', "an object");
  const { models = "", failed } = file.known;
  expect(typeof models === "string", '"models"', "text");
  expect(failed === undefined || isFailedStart(failed), '"failed"', "a failure, its count and its times");
  return file as unknown as GateFile;
}

function isFailedStart(value: unknown): boolean {
  return isObject(value) && isHealth({ status: "failed", failure: value.failure }) &&
    [value.count, value.atMs, value.untilMs].every(isCount);
}
