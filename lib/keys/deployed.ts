/**
 * Keys on the state Volume. A Volume has no locks, so of two machines that rewrite one file, one loses. A revocation or
 * a change of a limit is therefore a file of its own, which nothing rewrites or removes, and which no list can undo.
 *
 * @module
 */
import {
  hashOf,
  type KeyEntries,
  type KeyRecord,
  MAX_KEY_FILE_BYTES,
  parseKeyEntries,
  withoutSecret,
} from "../../proxy/formats/keys.ts";
import { CliError } from "../base/errors.ts";
import { appFolder, baseName, readStateFile, type State } from "../launch/state.ts";
import { writeFiles } from "../modal/volume_writes.ts";
import { listFiles } from "../modal/volumes.ts";

export const REVOKED_FOLDER = "revoked";
export const LIMITS_FOLDER = "limits";

const MAX_WRITES = 5;

export function keyListPath(appName: string): string {
  return `${appFolder(appName)}/keys.json`;
}

/** The keys that an app was given, as hashes. Those that any machine has revoked are not `active`. */
export async function readDeployedKeys(state: State, appName: string): Promise<KeyRecord[]> {
  const [{ keys }, revoked] = await Promise.all([readKeyList(state, appName), readMarks(state, REVOKED_FOLDER)]);
  return keys.map((key) => revoked.includes(hashOf(key)) ? { ...key, active: false } : key);
}

/** The names of the files in `REVOKED_FOLDER` or `LIMITS_FOLDER`, which say all that there is to say. */
export async function readMarks({ modal, volume }: State, folder: string): Promise<string[]> {
  return (await listFiles(modal, volume, folder)).map(baseName);
}

export function writeMarks({ modal, volume }: State, paths: readonly string[]): Promise<void> {
  const source = new TextEncoder().encode("Do not delete this file.\n");
  return writeFiles(modal, volume, paths.map((path) => ({ path, source })));
}

export async function readKeyList(state: State, appName: string): Promise<KeyEntries> {
  const entries = await readStateFile(state, keyListPath(appName), MAX_KEY_FILE_BYTES, parseKeyEntries);
  return entries ?? { keys: [], problems: [] };
}

/**
 * Applies `change` to an app's list until reading it back shows nothing left to do. Entries that are not valid are
 * dropped, as the proxy of m-gpux 0.1.0 takes up no revocation while one is there.
 */
export async function changeKeyList(
  state: State,
  appName: string,
  change: (keys: KeyRecord[]) => KeyRecord[],
): Promise<void> {
  for (let writes = 0; writes <= MAX_WRITES; writes++) {
    const { keys, problems } = await readKeyList(state, appName);
    const wanted = renderKeyList(change(keys));
    if (wanted === renderKeyList(keys) && problems.length === 0) return;
    const source = new TextEncoder().encode(wanted);
    if (source.length > MAX_KEY_FILE_BYTES) {
      const limit = `${MAX_KEY_FILE_BYTES / 2 ** 20} MiB`;
      throw new CliError(`Cannot change the keys of "${appName}": its list would pass ${limit}`, {
        nextStep: "Deploy under another --name, which starts with an empty list.",
      });
    }
    await writeFiles(state.modal, state.volume, [{ path: keyListPath(appName), source }]);
  }
  throw new CliError(`Cannot change the keys of "${appName}": something else keeps changing its list`, {
    nextStep: "Try again.",
  });
}

/**
 * `listed`, and the hashes of those active `keys` that it lacks. New entries are marked with `grantedBy`, a deploy that
 * may yet take them back. An entry that anything else gives too loses that mark.
 */
export function withKeys(listed: readonly KeyRecord[], keys: readonly KeyRecord[], grantedBy?: string): KeyRecord[] {
  const given = new Map(keys.map((key) => [hashOf(key), key]));
  for (const key of keys) if (!key.active) given.delete(hashOf(key));
  const kept = listed.map((key) =>
    given.delete(hashOf(key)) && key.grantedBy !== grantedBy ? { ...key, grantedBy: undefined } : key
  );
  return [...kept, ...given.values().map((key) => ({ ...withoutSecret(key), grantedBy }))];
}

export function renderKeyList(keys: readonly KeyRecord[]): string {
  return `${JSON.stringify(keys, null, 2)}\n`;
}
