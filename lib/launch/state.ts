/**
 * The state Volume: one for each environment. Reading it needs no container, so it wakes nothing.
 *
 *     revoked/<sha256>                 a file for each revoked key
 *     limits/<sha256>_<change>         a file for each change of a key's limit
 *     apps/<app>/keys.json             the hashes of the keys that the app was given
 *     apps/<app>/revisions/<id>.json   what was deployed, so that it can be put back
 *     apps/<app>/usage/, metrics/      a file for each container, written by its proxy
 *     apps/<app>/spend/                an empty file for each container, named for its time and price
 *     apps/<app>/gate.json             what the gate remembers: the list of models, and a start that failed
 *
 * @module
 */
import { type FailedStart, GATE_FILE, MAX_GATE_FILE_BYTES, parseGateFile } from "../../proxy/formats/gate_file.ts";
import { FormatError } from "../../proxy/formats/json.ts";
import { MAX_SNAPSHOT_BYTES, METRICS_FOLDER, parseSnapshot, type Snapshot } from "../../proxy/formats/snapshot.ts";
import { parseSpans, type Span, SPEND_FOLDER } from "../../proxy/formats/spend.ts";
import { MAX_USAGE_FILE_BYTES, parseUsageFile, USAGE_FOLDER, type UsageFile } from "../../proxy/formats/usage.ts";
import { CliError } from "../base/errors.ts";
import { mapLimited } from "../base/waiting.ts";
import type { Modal } from "../modal/client.ts";
import { findVolume, listFiles, readBytes, type Volume, type VolumeEntry } from "../modal/volumes.ts";

export const STATE_VOLUME = "m-gpux-state";

const APPS_FOLDER = "apps";
const PARALLEL_READS = 16;

/** The state Volume of one environment, with the client that reaches it. */
export interface State {
  modal: Modal;
  volume: Volume;
}

/** What a folder's files hold, and an error for each file that could not be understood. */
export interface Contents<T> {
  files: T[];
  damaged: CliError[];
}

/** Undefined where nothing has ever been deployed. */
export async function findState(modal: Modal): Promise<State | undefined> {
  const volume = await findVolume(modal, STATE_VOLUME);
  return volume && { modal, volume };
}

export function appFolder(appName: string): string {
  return `${APPS_FOLDER}/${appName}`;
}

/** The names of the apps that have state here, stopped ones included. */
export async function listAppFolders({ modal, volume }: State): Promise<string[]> {
  const entries = await listFiles(modal, volume, APPS_FOLDER);
  return entries.filter(({ type }) => type === "directory").map(baseName).sort();
}

/** All that an app's containers have served, past ones included. Add it up with `sumUsage`. */
export async function readUsage(state: State, appName: string): Promise<Contents<UsageFile>> {
  const listed = await listFiles(state.modal, state.volume, `${appFolder(appName)}/${USAGE_FOLDER}`);
  const entries = listed.filter(({ type, path }) => type === "file" && path.endsWith(".json"));
  const damaged: CliError[] = [];
  const files = await mapLimited(entries, PARALLEL_READS, async ({ path }) => {
    try {
      return await readStateFile(state, path, MAX_USAGE_FILE_BYTES, parseUsageFile);
    } catch (error) {
      if (!(error instanceof DamagedFileError)) throw error;
      damaged.push(error);
    }
  });
  return { files: files.filter((file) => file !== undefined), damaged };
}

/** When an app's containers ran, and at what price. */
export async function readSpans({ modal, volume }: State, appName: string): Promise<Span[]> {
  return parseSpans((await listFiles(modal, volume, `${appFolder(appName)}/${SPEND_FOLDER}`)).map(baseName));
}

/** One container's snapshot, named for its task id. Undefined until its first write has reached the Volume. */
export function readSnapshot(state: State, appName: string, taskId: string): Promise<Snapshot | undefined> {
  const path = `${appFolder(appName)}/${METRICS_FOLDER}/${taskId}.json`;
  return readStateFile(state, path, MAX_SNAPSHOT_BYTES, parseSnapshot);
}

/** The start that an app's gate remembers as failed. A damaged file holds none, for the gate too. */
export async function readFailedStart(state: State, appName: string): Promise<FailedStart | undefined> {
  const path = `${appFolder(appName)}/${GATE_FILE}`;
  try {
    return (await readStateFile(state, path, MAX_GATE_FILE_BYTES, parseGateFile))?.known.failed;
  } catch (error) {
    if (!(error instanceof DamagedFileError)) throw error;
  }
}

/** A file that does not say what its format should. It is never taken for a missing one. */
export class DamagedFileError extends CliError {
  constructor(path: string, cause: FormatError) {
    super(`Cannot read "${path}" on the volume "${STATE_VOLUME}": ${cause.message}`, {
      cause,
      nextStep: "If a newer m-gpux wrote it, upgrade. Otherwise delete that file under Storage in Modal's dashboard.",
    });
  }
}

/** @throws {DamagedFileError} */
export async function readStateFile<T>(
  { modal, volume }: State,
  path: string,
  maxBytes: number,
  parse: (bytes: Uint8Array) => T,
): Promise<T | undefined> {
  const bytes = await readBytes(modal, volume, path, maxBytes);
  try {
    return bytes && parse(bytes);
  } catch (error) {
    throw error instanceof FormatError ? new DamagedFileError(path, error) : error;
  }
}

export function baseName({ path }: VolumeEntry): string {
  return path.slice(path.lastIndexOf("/") + 1);
}
