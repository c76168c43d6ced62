/** Brings the key file and the state Volumes to agree. An exchange never gives an app a key: its caller does that. */
import { hashOf, type KeyRecord } from "../../proxy/formats/keys.ts";
import { CliError } from "../base/errors.ts";
import { quote } from "../base/quantities.ts";
import type { State } from "../launch/state.ts";
import { changeKeyList, LIMITS_FOLDER, renderKeyList, REVOKED_FOLDER, writeMarks } from "./deployed.ts";
import { type Machine, updateKeys } from "./key_file.ts";
import { differingLimits, type KeyLimits, LimitHistory } from "./limits.ts";
import { type Holdings, type Place, readHoldings, tryIn } from "./places.ts";
import { describeLimits } from "./wording.ts";

/** Use it in this order: `open`, `update`, then `send` to each place. */
export class Exchange {
  /** The key file as `update` left it. */
  keys: KeyRecord[] = [];
  readonly #machine: Machine;
  readonly #holdings: Map<Place, Holdings | CliError>;
  readonly #history = new LimitHistory();
  readonly #revoked = new Set<string>();
  /** Keys that were edited here. Another machine's is not in the key file. */
  readonly #edited: KeyRecord[] = [];

  /** Reads every place. One that cannot be read fails in `send`. */
  static async open(machine: Machine, places: readonly Place[]): Promise<Exchange> {
    const found = await Promise.all(places.map(async (place) => [place, await tryIn(place, readHoldings)] as const));
    return new Exchange(machine, new Map(found));
  }

  private constructor(machine: Machine, holdings: Map<Place, Holdings | CliError>) {
    this.#machine = machine;
    this.#holdings = holdings;
    const read = [...holdings.values()].flatMap((held) => held instanceof CliError ? [] : [held]);
    for (const sha256 of read.flatMap(({ revoked }) => revoked)) this.#revoked.add(sha256);
    for (const name of read.flatMap(({ limitChanges }) => limitChanges)) {
      this.#history.add(name.slice(0, 64), [name.slice(65)]);
    }
    for (const key of [...holdings.keys()].flatMap((place) => this.listed(place))) this.#history.learn(key, "app");
  }

  /** What the apps of a place, or one of them, had been given when it was read. */
  listed(place: Place, app?: string): KeyRecord[] {
    const held = this.#holdings.get(place);
    if (!held || held instanceof CliError) return [];
    return [...held.lists].flatMap(([name, { keys }]) => app === undefined || name === app ? keys : []);
  }

  /** Why the keys of a place, or of one of its apps, are unknown, if they are. */
  unread(place: Place, app = ""): CliError | undefined {
    const held = this.#holdings.get(place);
    return held instanceof CliError ? held : held?.damaged.get(app);
  }

  /** Whether a place is the chosen one, or has one of `keys`. The others hold only what colleagues deployed. */
  concerns(place: Place, keys: readonly KeyRecord[] = this.keys): boolean {
    return place.chosen || holdsAny(this.listed(place), keys);
  }

  /** A copy of a key, with all that is known of it applied. */
  settle<Key extends KeyRecord>(key: Key): Key {
    return this.#history.settle({ ...key, active: key.active && !this.#revoked.has(hashOf(key)) });
  }

  /** Brings the key file up to date, and says what changed elsewhere. `change` may first edit or revoke keys. */
  async update<T>(change: (keys: KeyRecord[]) => T): Promise<T> {
    const notices: string[] = [];
    const result = await updateKeys(this.#machine.home, (keys) => {
      for (const key of keys) {
        this.#history.learn(key, "key file");
        if (!key.active) this.#revoked.add(hashOf(key));
      }
      const result = change(keys);
      for (const [index, key] of keys.entries()) {
        keys[index] = this.settle(key);
        notices.push(...this.#compare(key, keys[index]));
      }
      this.keys = keys;
      return result;
    });
    for (const notice of notices) this.#machine.io.warn(notice);
    return result;
  }

  /** Call it within `update`, with an entry of the key file or of an app's list. */
  edit(key: KeyRecord, limits: KeyLimits): void {
    this.#history.set(key, limits);
    this.#edited.push(Object.assign(key, limits));
  }

  /** Call it within `update`. */
  revoke(key: KeyRecord): void {
    this.#revoked.add(hashOf(key));
    key.active = false;
  }

  /** Records this machine's revocations and changes in a place, and carries them into the lists that have those keys. */
  async send(place: Place, state: State): Promise<void> {
    const held = this.#holdings.get(place) ?? new CliError("It was not read");
    const known = held instanceof CliError ? { revoked: [], limitChanges: [] } : held;
    const keys = [...this.keys, ...this.#edited].map((key) => this.settle(key));
    const revoked = new Set(keys.filter(({ active }) => !active).map(hashOf));
    const changes = keys.filter(({ active }) => active)
      .flatMap((key) => this.#history.written(key).map((change) => `${hashOf(key)}_${change}`));
    await writeMarks(state, [
      ...[...revoked.difference(new Set(known.revoked))].map((name) => `${REVOKED_FOLDER}/${name}`),
      ...[...new Set(changes).difference(new Set(known.limitChanges))].map((name) => `${LIMITS_FOLDER}/${name}`),
    ]);
    // Only now, so that a revocation goes out even to a place that could not be read.
    if (held instanceof CliError) throw held;

    await Promise.all([...held.lists].map(async ([app, { keys: listed, problems }]) => {
      if (problems.length === 0 && renderKeyList(this.refresh(listed)) === renderKeyList(listed)) return;
      await changeKeyList(state, app, (list) => this.refresh(list));
      for (const problem of problems) this.#machine.io.warn(`Removed a faulty key from "${app}": ${problem}.`);
    }));
  }

  /** A list, with its entries for this machine's keys brought up to date. Containers of 0.1.0 read limits only there. */
  refresh(list: readonly KeyRecord[]): KeyRecord[] {
    const ours = new Set([...this.keys, ...this.#edited].map(hashOf));
    return list.map((key) => {
      if (!ours.has(hashOf(key))) return key;
      this.#history.learn(key, "app");
      return this.settle(key);
    });
  }

  #compare(before: KeyRecord, after: KeyRecord): string[] {
    const key = `The key ${quote(after.name)}`;
    if (!after.active) return before.active ? [`${key} was revoked on another machine, and stays revoked.`] : [];
    const disputed = String(before.limitChanges) === String(after.limitChanges) ? [] : this.#history.disputed(after);
    const now = describeLimits(after) || "no limits";
    if (disputed.length > 0) {
      const cure = "To choose otherwise, use `m-gpux serve keys edit`.";
      return [`${key} had different limits here and on Modal, so the stricter ones hold: ${now}. ${cure}`];
    }
    return differingLimits(before, after).length > 0 ? [`${key} was changed since this file had it: ${now}.`] : [];
  }
}

export function holdsAny(listed: readonly KeyRecord[], keys: readonly KeyRecord[]): boolean {
  const hashes = new Set(keys.map(hashOf));
  return listed.some((key) => hashes.has(hashOf(key)));
}
