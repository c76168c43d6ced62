import { hashOf } from "../../proxy/formats/keys.ts";
import type { Caller } from "../accounts/connect.ts";
import { CliError, messageOf } from "../base/errors.ts";
import { plural } from "../base/format.ts";
import { quote } from "../base/quantities.ts";
import { abortable } from "../base/waiting.ts";
import type { State } from "../launch/state.ts";
import { changeKeyList, withKeys } from "./deployed.ts";
import { Exchange } from "./exchange.ts";
import { ensureKey, type Machine, type SecretKey, statusOf } from "./key_file.ts";
import { findPlaces, type Place, type Reach, tryIn } from "./places.ts";

/** How long a deploy waits for a profile that it does not deploy to. */
const SEARCH_MS = 8000;

/** The keys that one deploy gives to its app, and takes back if it fails. */
export class KeyGrant {
  readonly #machine: Machine & Caller;
  readonly #state: State;
  readonly #app: string;
  /** Marks, as `grantedBy`, the entries that this deploy added and no other has given since. */
  readonly #id = crypto.randomUUID().slice(0, 8);
  #hasGiven = false;
  #hasAdded = false;

  /** @param state Its client must outlive Ctrl-C. */
  constructor(machine: Machine & Caller, state: State, app: string) {
    this.#machine = machine;
    this.#state = state;
    this.#app = app;
  }

  /**
   * Gives the app this machine's keys, with the limits and revocations that any machine has recorded, and returns one
   * that works there. Call it again after a long build, as a key that was made meanwhile found no deployment to go to.
   *
   * @param reach The other places to agree with. The first call looks for them, if they are not given.
   */
  async give(signal?: AbortSignal, reach?: Reach): Promise<SecretKey> {
    const isFirst = !this.#hasGiven;
    const state = { ...this.#state, modal: this.#state.modal.with({ signal }) };
    const target = { profile: state.modal.profile, environment: state.modal.environment, chosen: true, state };
    reach ??= isFirst ? await abortable(findPlaces(this.#machine, { timeoutMs: SEARCH_MS }), signal) : undefined;
    const others = (reach?.places ?? []).filter((place) => place.state.volume.id !== state.volume.id);

    const exchange = await abortable(Exchange.open(this.#machine, [target, ...others]), signal);
    await exchange.update(() => {});
    const key = await ensureKey(this.#machine);
    await exchange.send(target, state);
    // Changes that were made here by hand go along. This deploy does not depend on the other places.
    const setbacks = await abortable(Promise.all(others.map((place) => this.#relay(exchange, place))), signal);
    for (const { profile, error } of [...setbacks.flat(), ...reach?.failed ?? []]) {
      this.#machine.io.warn(`Changes to keys were not exchanged with "${profile}". ${error}.`);
    }

    await changeKeyList(state, this.#app, (list) => {
      const granted = withKeys(list, [...exchange.keys, key], this.#id);
      this.#hasAdded ||= granted.length > list.length;
      return exchange.refresh(granted);
    });
    this.#hasGiven = true;
    if (isFirst) this.#noteOthers(exchange, target);
    return key;
  }

  /** Removes the keys that `give` added. Revocations and changed limits stay. Returns a sentence if it could not. */
  async takeBack(): Promise<string | undefined> {
    if (!this.#hasAdded) return undefined;
    try {
      await changeKeyList(this.#state, this.#app, (list) => list.filter(({ grantedBy }) => grantedBy !== this.#id));
    } catch (error) {
      return `But this machine's keys, which it was given, could not be taken back. ${messageOf(error)}.`;
    }
  }

  async #relay(exchange: Exchange, place: Place): Promise<{ profile: string; error: string }[]> {
    const outcome = exchange.unread(place) ??
      (exchange.concerns(place) ? await tryIn(place, (state) => exchange.send(place, state)) : undefined);
    return outcome instanceof CliError ? [{ profile: place.profile, error: outcome.message }] : [];
  }

  #noteOthers(exchange: Exchange, target: Place): void {
    const own = new Set(exchange.keys.map(hashOf));
    const names = exchange.listed(target, this.#app)
      .filter((key) => statusOf(exchange.settle(key)) === "active" && !own.has(hashOf(key)))
      .map(({ name }) => quote(name));
    if (names.length === 0) return;
    this.#machine.io.warn(
      `Keeping ${plural(names.length, "key")} that this machine does not have: ${names.join(", ")}.`,
    );
  }
}
