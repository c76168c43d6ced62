/**
 * Key hashes on the state Volume. A Volume has no locks, so of two machines that rewrite one file, one loses. A
 * revocation is therefore a file of its own, which nothing rewrites or removes, and which outranks every key list.
 *
 * @module
 */
import { hashOf, type KeyRecord, MAX_KEY_FILE_BYTES, parseKeyFile, withoutSecret } from "../../proxy/formats/keys.ts";
import { CliError } from "../base/errors.ts";
import { appFolder, baseName, readStateFile, type State } from "../launch/state.ts";
import { writeFiles } from "../modal/volume_writes.ts";
import { listFiles } from "../modal/volumes.ts";

export const REVOKED_FOLDER = "revoked";

const MAX_WRITES = 5;

export function keyListPath(appName: string): string {
  return `${appFolder(appName)}/keys.json`;
}

/** The keys that an app was given, as hashes. Those that any machine has revoked are not `active`. */
export async function readDeployedKeys(state: State, appName: string): Promise<KeyRecord[]> {
  const [keys, revoked] = await Promise.all([readKeyList(state, appName), readRevoked(state)]);
  return keys.map((key) => revoked.has(hashOf(key)) ? { ...key, active: false } : key);
}

/**
 * Revokes, for every present and future deployment of the environment, those of `keys` that are not active.
 *
 * @returns The hashes of all keys that are revoked there.
 */
export async function recordRevocations(state: State, keys: readonly KeyRecord[]): Promise<Set<string>> {
  const known = await readRevoked(state);
  const fresh = new Set(keys.filter(({ active }) => !active).map(hashOf)).difference(known);
  const source = new TextEncoder().encode("revoked\n");
  const markers = [...fresh].map((hash) => ({ path: `${REVOKED_FOLDER}/${hash}`, source }));
  await writeFiles(state.modal, state.volume, markers);
  return known.union(fresh);
}

/** Gives an app the hashes of the active ones of `keys`. It keeps those that it has from elsewhere. */
export async function grantKeys(state: State, appName: string, keys: readonly KeyRecord[]): Promise<void> {
  // Reading back shows whether another machine wrote at the same moment.
  for (let writes = 0; writes <= MAX_WRITES; writes++) {
    const deployed = await readKeyList(state, appName);
    const wanted = renderKeyList(mergeKeys(deployed, keys));
    if (wanted === renderKeyList(deployed)) return;
    const source = new TextEncoder().encode(wanted);
    if (source.length > MAX_KEY_FILE_BYTES) {
      throw new CliError(
        `Cannot give "${appName}" more keys: its list would pass ${MAX_KEY_FILE_BYTES / 2 ** 20} MiB`,
        {
          nextStep: "Deploy under another --name, which starts with an empty list.",
        },
      );
    }
    await writeFiles(state.modal, state.volume, [{ path: keyListPath(appName), source }]);
  }
  throw new CliError(`Cannot give "${appName}" the keys: something else keeps changing its list`, {
    nextStep: "Try again.",
  });
}

/** Adds the hashes of active `local` keys, with their limits. No key is dropped, and no revoked one comes back. */
export function mergeKeys(deployed: readonly KeyRecord[], local: readonly KeyRecord[]): KeyRecord[] {
  const merged = new Map(deployed.map((key) => [hashOf(key), key]));
  for (const key of local) {
    const known = merged.get(hashOf(key));
    if (!known && !key.active) continue;
    merged.set(hashOf(key), { ...known, ...withoutSecret(key), active: key.active && (known?.active ?? true) });
  }
  return [...merged.values()];
}

export function renderKeyList(keys: readonly KeyRecord[]): string {
  return `${JSON.stringify(keys, null, 2)}\n`;
}

async function readKeyList(state: State, appName: string): Promise<KeyRecord[]> {
  return await readStateFile(state, keyListPath(appName), MAX_KEY_FILE_BYTES, parseKeyFile) ?? [];
}

async function readRevoked({ modal, volume }: State): Promise<Set<string>> {
  return new Set((await listFiles(modal, volume, REVOKED_FOLDER)).map(baseName));
}
