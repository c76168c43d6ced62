import { Buffer } from "node:buffer";
import type { Notify } from "../background.ts";
import { messageOf } from "../errors.ts";
import { orMissing, readLimited } from "../files.ts";
import { expiryOf, hashKey, hashOf, type KeyRecord, MAX_KEY_FILE_BYTES, parseKeyEntries } from "../formats/keys.ts";

/** An active key. A limit that it does not have is `Infinity`. */
export interface ApiKey {
  sha256: string;
  name: string;
  rpm: number;
  tokensPerDay: number;
  maxConcurrent: number;
  expiresAtMs: number;
}

/** The active keys of the key file, by hash. */
export class KeyRing {
  readonly #path: string;
  readonly #notify: Notify;
  #keys = new Map<string, ApiKey>();
  /** Keys whose hash has matched since the list last changed, so that a busy key is not hashed for each request. */
  readonly #proven = new Map<string, ApiKey>();
  #contentHash = "";
  #wasMissing = false;
  #problem: string | undefined;

  constructor(path: string, notify: Notify) {
    this.#path = path;
    this.#notify = notify;
  }

  find(secret: string): ApiKey | undefined {
    const key = this.#proven.get(secret) ?? this.#keys.get(hashKey(secret));
    if (key) this.#proven.set(secret, key);
    return key;
  }

  /**
   * Takes up changes to the file. A faulty entry shuts out its own key and no other. While the file is no list at all,
   * as when an editor is saving it, the last good list stays in force. Either is reported once.
   */
  async reload(): Promise<void> {
    try {
      this.#use(await readLimited(this.#path, MAX_KEY_FILE_BYTES).catch(orMissing(undefined)));
      if (this.#problem) this.#notify(`The key file ${this.#path} is in order again.`);
      this.#problem = undefined;
    } catch (error) {
      const problem = messageOf(error);
      if (problem === this.#problem) return;
      this.#problem = problem;
      const meanwhile = this.#keys.size > 0 ? "the last good list of keys stays in force" : "nobody gets in";
      this.#notify(`Cannot use the key file ${this.#path}: ${problem}. Until you repair it, ${meanwhile}.`);
    }
  }

  #use(bytes: Uint8Array | undefined): void {
    // An editor that saves, or a network volume that refreshes, takes the file away for a moment.
    const justWentMissing = !bytes && !this.#wasMissing;
    this.#wasMissing = !bytes;
    if (justWentMissing) return;

    const contentHash = bytes ? hashKey(Buffer.from(bytes).toString("latin1")) : "";
    if (contentHash === this.#contentHash) return;
    const { keys, problems } = bytes ? parseKeyEntries(bytes) : { keys: [], problems: [] };
    if (problems.length > 0) {
      const others = problems.length > 1 ? `, and so are ${problems.length - 1} more` : "";
      this.#notify(`In the key file ${this.#path}, ${problems[0]}. That key is refused${others}.`);
    }
    this.#keys = activeKeys(keys);
    this.#proven.clear();
    this.#contentHash = contentHash;
  }
}

/** A key that is listed twice has the stricter of each limit, and is revoked if either entry says so. */
function activeKeys(records: KeyRecord[]): Map<string, ApiKey> {
  const keys = new Map<string, ApiKey>();
  for (const record of records) {
    const sha256 = hashOf(record);
    const other = keys.get(sha256);
    keys.set(sha256, {
      sha256,
      name: record.name,
      rpm: Math.min(record.rpm ?? Infinity, other?.rpm ?? Infinity),
      tokensPerDay: Math.min(record.tokensPerDay ?? Infinity, other?.tokensPerDay ?? Infinity),
      maxConcurrent: Math.min(record.maxConcurrent ?? Infinity, other?.maxConcurrent ?? Infinity),
      expiresAtMs: Math.min(expiryOf(record), other?.expiresAtMs ?? Infinity),
    });
  }
  for (const record of records) if (!record.active) keys.delete(hashOf(record));
  return keys;
}
