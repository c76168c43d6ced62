import { join } from "node:path";
import { FormatError } from "../../proxy/formats/json.ts";
import { expiryOf, type KeyRecord, MAX_KEY_FILE_BYTES, parseKeyFile } from "../../proxy/formats/keys.ts";
import { CliError } from "../base/errors.ts";
import { readBytes, withLock, writeAtomic } from "../base/files.ts";
import { quote } from "../base/quantities.ts";
import { didYouMean } from "../base/suggest.ts";
import { type KeyLimits, LimitHistory, LIMITS } from "./limits.ts";
import { KEY_PREFIX } from "./values.ts";

const KEY_BYTES = 24;

/** An entry that holds the key itself, and not just its hash. */
export type SecretKey = KeyRecord & { key: string };
export type KeyStatus = "active" | "expired" | "revoked";

/** Whose key file it is, and where notices go. A command's context will do. */
export interface Machine {
  home: string;
  io: { success(message: string): void; warn(message: string): void };
}

export function keyFilePath(home: string): string {
  return join(home, "api_keys.json");
}

/** Every entry, revoked ones too. A missing file has none; a damaged one is an error. */
export async function readKeys(home: string): Promise<KeyRecord[]> {
  const path = keyFilePath(home);
  const bytes = await readBytes(path, MAX_KEY_FILE_BYTES);
  try {
    return bytes ? parseKeyFile(bytes) : [];
  } catch (cause) {
    if (!(cause instanceof FormatError)) throw cause;
    throw new CliError(`Cannot read the API keys in ${path}: ${cause.message}`, {
      cause,
      nextStep: "The file was left as it is. Repair it, or move it away to start again with no keys.",
    });
  }
}

/** Lets `change` edit the entries in place, and saves them if it did. No other process writes in between. */
export function updateKeys<T>(home: string, change: (keys: KeyRecord[]) => T): Promise<T> {
  const path = keyFilePath(home);
  return withLock(path, async () => {
    const keys = await readKeys(home);
    const before = serialise(keys);
    const result = change(keys);
    const after = serialise(keys);
    if (after === before) return result;
    if (after.length > MAX_KEY_FILE_BYTES) {
      throw new CliError(`Cannot save ${path}: it would pass its limit of ${MAX_KEY_FILE_BYTES / 2 ** 20} MiB`, {
        nextStep: "Delete the entries of revoked keys from it.",
      });
    }
    await writeAtomic(path, after);
    return result;
  });
}

/** The name of a revoked key may be used again, so that a key can be rotated. */
export function createKey(home: string, name: string, limits: KeyLimits = {}): Promise<SecretKey> {
  return updateKeys(home, (keys) => {
    if (keysNamed(keys, name).some(({ active }) => active)) {
      throw new CliError(`Cannot create the key ${quote(name)}: there is already one of that name`, {
        nextStep: "Choose another name, or revoke that key first.",
      });
    }
    return addKey(keys, name, limits);
  });
}

/** The key that `usableKey` chooses, for a server that is about to start. If there is none, it makes one and says so. */
export async function ensureKey({ home, io }: Machine): Promise<SecretKey> {
  const existing = usableKey(await readKeys(home));
  if (existing) return existing;
  const { record, created } = await updateKeys(home, (keys) => {
    const meanwhile = usableKey(keys);
    return { record: meanwhile ?? addKey(keys, freeName(keys), {}), created: !meanwhile };
  });
  if (created) io.success(`Created the API key "${record.name}"`);
  return record;
}

/** The key that has this name now: the one that is not revoked, or else the latest. */
export function findKey(keys: readonly KeyRecord[], name: string): KeyRecord {
  const named = keysNamed(keys, name);
  const record = named.findLast(({ active }) => active) ?? named.at(-1);
  if (record) return record;
  const suggestion = didYouMean(name, keys.map((each) => each.name.slice(0, 64)));
  throw new CliError(`There is no key named ${quote(name)}`, {
    nextStep: `${suggestion}\`m-gpux serve keys list\` shows your keys.`,
  });
}

/** Names that look alike are the same name: the Python m-gpux stored them as typed. */
export function keysNamed<T extends { name: string }>(keys: readonly T[], name: string): T[] {
  const wanted = name.trim().normalize();
  return keys.filter((record) => record.name.trim().normalize() === wanted);
}

/** The key for m-gpux's own calls: the oldest that works. One with limits is likely someone else's, so it comes last. */
export function usableKey(keys: readonly KeyRecord[]): SecretKey | undefined {
  const working = keys.filter((record) => record.key !== undefined && statusOf(record) === "active");
  const record = working.find((key) => LIMITS.every((limit) => !key[limit])) ?? working[0];
  return record && { ...record, key: secretOf(record) };
}

/** The key itself. */
export function secretOf({ name, key }: KeyRecord): string {
  if (key !== undefined) return key.trim();
  throw new CliError(`This machine has only the hash of the key ${quote(name)}`, {
    nextStep: "Look on the machine that created it, or create another key.",
  });
}

export function statusOf(record: KeyRecord, nowMs = Date.now()): KeyStatus {
  if (!record.active) return "revoked";
  return expiryOf(record) <= nowMs ? "expired" : "active";
}

/** `default`, or the first of `default-2`, `default-3`, … that is free. */
export function freeName(keys: readonly KeyRecord[]): string {
  const taken = new Set(keys.filter(({ active }) => active).map(({ name }) => name));
  let name = "default";
  for (let number = 2; taken.has(name); number++) name = `default-${number}`;
  return name;
}

function addKey(keys: KeyRecord[], name: string, limits: KeyLimits): SecretKey {
  const key = KEY_PREFIX + crypto.getRandomValues(new Uint8Array(KEY_BYTES)).toHex();
  const plain = { name, key, created: new Date().toISOString(), active: true, ...limits };
  const history = new LimitHistory();
  history.set(plain, limits);
  const record = history.settle(plain);
  keys.push(record);
  return record;
}

function serialise(keys: readonly KeyRecord[]): string {
  // ASCII alone: each character is then one byte, and any reader's default encoding will do.
  const escape = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `${JSON.stringify(keys, null, 2).replace(/[\u0080-\uffff]/g, escape)}\n`;
}
