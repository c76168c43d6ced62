/**
 * How copies of a key agree on its limits, wherever and however old they are.
 *
 * A copy holds the changes that it knows of. A change was made at some moment between two times: a millisecond apart
 * for a command, and further apart for an edit by hand, which is noticed only later. A change counts until another
 * is known to have come after it, and of those that count, the strictest holds. Merging is thus a union of changes,
 * which gives the same answer in any order.
 *
 * @module
 */
import { expiryOf, hashOf, type KeyRecord } from "../../proxy/formats/keys.ts";
import { LAST_INSTANT } from "./values.ts";

export const LIMITS = ["rpm", "tokensPerDay", "maxConcurrent", "expires"] as const;

export type Limit = typeof LIMITS[number];
/** Null means no limit. */
export type KeyLimits = Pick<KeyRecord, Limit>;

interface Change {
  limit: Limit;
  /** `Infinity` for none. An expiry is in milliseconds since the epoch, as are the two times. */
  to: number;
  after: number;
  before: number;
}

/** As key files, key lists and the state Volume write a change: `LIMIT_VALUE_AFTER_BEFORE`. The shim reads it too. */
const CHANGE = new RegExp(`^(${LIMITS.join("|")})_(none|[1-9]\\d{0,15})_(\\d{1,15})_(\\d{1,15})$`);

/** The changes that are known of, for each key. */
export class LimitHistory {
  readonly #changes = new Map<string, Map<string, Change>>();
  readonly #nowMs: number;
  /** Fixed at first use, so that a value which is met twice is one change. */
  #noticedAt: number | undefined;

  constructor(nowMs = Date.now()) {
    this.#nowMs = nowMs;
  }

  /** Takes in changes as they are written. Anything else is passed over. */
  add(sha256: string, written: unknown): void {
    for (const change of readChanges(written)) this.#keep(sha256, change);
  }

  /**
   * Takes in a copy of a key. A value that the copy's own changes do not explain is one more change. In a key file it
   * was typed after those changes. In an app's list it comes from a file of unknown age, so it outdates nothing.
   */
  learn(copy: KeyRecord, source: "key file" | "app"): void {
    this.add(hashOf(copy), copy.limitChanges);
    for (const limit of LIMITS) {
      const own = readChanges(copy.limitChanges).filter((change) => change.limit === limit);
      const to = valueOf(copy, limit);
      if (to === strictest(counting(own))) continue;
      const after = source === "key file" ? Math.max(0, ...own.map(({ before }) => before)) : 0;
      this.#noticedAt ??= this.#latest() + 1;
      this.#keep(hashOf(copy), { limit, to, after, before: Math.max(this.#noticedAt, after + 1) });
    }
  }

  /** Records a command's change, as later than all that is known. A limit that is left out stays as it is. */
  set(key: KeyRecord, limits: KeyLimits): void {
    const after = this.#latest();
    for (const limit of LIMITS.filter((each) => limits[each] !== undefined)) {
      this.#keep(hashOf(key), { limit, to: valueOf({ ...key, ...limits }, limit), after, before: after + 1 });
    }
  }

  /** The copy with the limits that hold, and the changes that explain them. Learn it first. */
  settle<Key extends KeyRecord>(copy: Key): Key {
    const settled: KeyRecord = { ...copy };
    for (const limit of LIMITS) {
      const to = strictest(this.#counting(copy, limit));
      if (to === valueOf(copy, limit)) continue;
      if (to === Infinity) settled[limit] = undefined;
      else if (limit === "expires") settled.expires = new Date(to).toISOString();
      else settled[limit] = to;
    }
    const written = this.written(copy);
    return { ...settled, limitChanges: written.length > 0 ? written : undefined } as Key;
  }

  /** The changes of a key that count, as they are written. */
  written(key: KeyRecord): string[] {
    return LIMITS.flatMap((limit) => this.#counting(key, limit)).map(writeChange).sort();
  }

  /** The limits that were given different values, in an order that cannot be known. */
  disputed(key: KeyRecord): Limit[] {
    return LIMITS.filter((limit) => new Set(this.#counting(key, limit).map(({ to }) => to)).size > 1);
  }

  #counting(key: KeyRecord, limit: Limit): Change[] {
    return counting([...this.#changes.get(hashOf(key))?.values() ?? []].filter((change) => change.limit === limit));
  }

  #keep(sha256: string, change: Change): void {
    this.#changes.set(sha256, (this.#changes.get(sha256) ?? new Map()).set(writeChange(change), change));
  }

  /** Never before a known change, so that a clock which is behind does not lose to what it has seen. */
  #latest(): number {
    const changes = this.#changes.values().flatMap((ofKey) => ofKey.values());
    return changes.reduce((latest, { before }) => Math.max(latest, before), this.#nowMs);
  }
}

/** The limits in which two copies of a key differ. */
export function differingLimits(a: KeyRecord, b: KeyRecord): Limit[] {
  return LIMITS.filter((limit) => valueOf(a, limit) !== valueOf(b, limit));
}

/** Of one limit's changes, those that no other is known to have followed. */
function counting(changes: Change[]): Change[] {
  const horizon = Math.max(...changes.map(({ after }) => after));
  return changes.filter(({ before }) => before > horizon);
}

function strictest(changes: Change[]): number {
  return Math.min(...changes.map(({ to }) => to));
}

function valueOf(key: KeyRecord, limit: Limit): number {
  if (limit !== "expires") return key[limit] ?? Infinity;
  return key.expires ? Math.min(Math.max(expiryOf(key), 1), LAST_INSTANT) : Infinity;
}

function writeChange({ limit, to, after, before }: Change): string {
  return [limit, to === Infinity ? "none" : to, after, before].join("_");
}

function readChanges(written: unknown): Change[] {
  return (Array.isArray(written) ? written : []).flatMap((text) => {
    const [, limit, to, after, before] = CHANGE.exec(String(text)) ?? [];
    const value = to === "none" ? Infinity : Math.min(Number(to), limit === "expires" ? LAST_INSTANT : 2 ** 53 - 1);
    const change = { limit: limit as Limit, to: value, after: Number(after), before: Number(before) };
    return change.after < change.before ? [change] : [];
  });
}
