/** Where keys can be deployed, and what is there. Looking wakes nothing. */
import type { KeyEntries } from "../../proxy/formats/keys.ts";
import { type Caller, chosenAccount, Failure, forEachProfile, hasAccount } from "../accounts/connect.ts";
import { CliError } from "../base/errors.ts";
import { DamagedFileError, findState, listAppFolders, type State, STATE_VOLUME } from "../launch/state.ts";
import { readReservation } from "../launch/tags.ts";
import { appTags, listApps } from "../modal/apps.ts";
import type { Account, Modal } from "../modal/client.ts";
import { checkEnvironment, listEnvironments } from "../modal/environments.ts";
import { withinLimit } from "../modal/time_limit.ts";
import { ensureVolume } from "../modal/volumes.ts";
import { LIMITS_FOLDER, readKeyList, readMarks, REVOKED_FOLDER } from "./deployed.ts";

/** An environment that has a state Volume. */
export interface Place {
  profile: string;
  environment: string;
  /** Whether `serve deploy`, with the same flags, would deploy here. */
  chosen: boolean;
  state: State;
}

/** The places that were found, and the profiles that could not be searched. */
export interface Reach {
  places: Place[];
  failed: Failure[];
}

/** What a place's Volume says of keys. */
export interface Holdings {
  revoked: string[];
  /** Each is a key's hash, an underscore and a change. */
  limitChanges: string[];
  /** By app, stopped ones too: they get their keys back when they are deployed again. */
  lists: Map<string, KeyEntries>;
  damaged: Map<string, CliError>;
}

/** An app that serves a model now. */
export interface Serving {
  app: string;
  /** Made by `modal deploy` from an export, which has keys of its own built in. */
  exported: boolean;
}

interface Search {
  /** Gives the chosen environment a Volume if it has none, so that a later deploy from any machine finds a change. */
  ensureChosen?: boolean;
  timeoutMs?: number;
}

/** Looks in every environment of every profile. One that two profiles share is given once. */
export async function findPlaces(caller: Caller, { ensureChosen = false, timeoutMs }: Search = {}): Promise<Reach> {
  const { flags } = caller;
  try {
    if (!await hasAccount()) return { places: [], failed: [] };
    // With no profile active, keys still go to the deployments that hold this machine's others.
    const account = await chosenAccount(caller).catch((error) => flags.profile ? Promise.reject(error) : undefined);
    const chosen = account && { ...account, environment: flags.env ?? account.environment };
    const mistyped: Failure[] = [];
    const search = async (modal: Modal): Promise<Place[]> => {
      const places = await placesOf(modal, chosen, ensureChosen);
      // The places that exist are still given, so that a slip holds up no revocation.
      if (flags.env && modal.profile === chosen?.name && !places.some((place) => place.chosen)) {
        await checkEnvironment(modal, flags.env).catch((error) => mistyped.push(new Failure(modal.profile, error)));
      }
      return places;
    };
    const { results, failed } = await forEachProfile(caller, { all: true, timeoutMs }, search);
    const places = results.flatMap(({ value }) => value).sort((a, b) => Number(b.chosen) - Number(a.chosen));
    const isFirst = ({ state }: Place, index: number): boolean =>
      places.findIndex((other) => other.state.volume.id === state.volume.id) === index;
    return { places: places.filter(isFirst), failed: [...failed, ...mistyped] };
  } catch (error) {
    return { places: [], failed: [new Failure(flags.profile ?? "every profile", error)] };
  }
}

/** Runs `work` in a place, within a time limit. What goes wrong is returned, as it must not hold up other places. */
export async function tryIn<T>({ state }: Place, work: (state: State) => Promise<T>): Promise<T | CliError> {
  try {
    return await withinLimit(state.modal, (modal) => work({ ...state, modal }));
  } catch (error) {
    if (error instanceof CliError && !error.isInterruption) return error;
    throw error;
  }
}

export async function readHoldings(state: State): Promise<Holdings> {
  const [revoked, limitChanges, apps] = await Promise.all([
    readMarks(state, REVOKED_FOLDER),
    readMarks(state, LIMITS_FOLDER),
    listAppFolders(state),
  ]);
  const holdings: Holdings = { revoked, limitChanges, lists: new Map(), damaged: new Map() };
  await Promise.all(apps.map(async (app) => {
    try {
      holdings.lists.set(app, await readKeyList(state, app));
    } catch (error) {
      if (!(error instanceof DamagedFileError)) throw error;
      holdings.damaged.set(app, error);
    }
  }));
  return holdings;
}

export async function listServing({ modal }: State): Promise<Serving[]> {
  const apps = (await listApps(modal)).filter(({ state }) => state === "deployed");
  const serving = await Promise.all(apps.map(async ({ id, name }) => {
    const tags = await appTags(modal, id);
    return readReservation(tags)?.kind === "serve" ? [{ app: name, exported: !tags["m-gpux.revision"] }] : [];
  }));
  return serving.flat();
}

async function placesOf(client: Modal, chosen: Account | undefined, ensureChosen: boolean): Promise<Place[]> {
  const { profile } = client;
  const places = await Promise.all((await listEnvironments(client)).map(async ({ name: environment, isDefault }) => {
    const isChosen = chosen?.name === profile && (chosen.environment ? chosen.environment === environment : isDefault);
    const modal = client.with({ environment });
    const volume = isChosen && ensureChosen
      ? await ensureVolume(modal, STATE_VOLUME)
      : (await findState(modal))?.volume;
    if (!volume) return [];
    // The client that searched ends with the search's time limit.
    return [{ profile, environment, chosen: isChosen, state: { volume, modal: modal.with({ signal: undefined }) } }];
  }));
  return places.flat();
}
