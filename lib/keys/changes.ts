/** Creating, editing and revoking a key: in the key file first, then in every deployment that can be reached. */
import { hashOf, type KeyRecord, withoutSecret } from "../../proxy/formats/keys.ts";
import { Failure } from "../accounts/connect.ts";
import { CliError } from "../base/errors.ts";
import { quote } from "../base/quantities.ts";
import { readUsage, type State } from "../launch/state.ts";
import { changeKeyList, withKeys } from "./deployed.ts";
import { Exchange, holdsAny } from "./exchange.ts";
import type { Machine } from "./key_file.ts";
import type { KeyLimits } from "./limits.ts";
import { resolveKey } from "./naming.ts";
import { listServing, type Place, type Reach, type Serving, tryIn } from "./places.ts";

export interface DeploymentName {
  profile: string;
  environment: string;
  app: string;
}

/** Where a change arrived, and where it did not. */
export interface Delivery {
  deployments: DeploymentName[];
  failed: Failure[];
}

/** How to word a place that a change did not reach. */
interface Setback {
  /** Goes before "on" and the deployments. */
  problem: string;
  retry: string;
}

/**
 * Gives a key that was just created, and no other, to the deployments of the chosen environment, and to those
 * elsewhere that hold one of this machine's keys.
 */
export async function sendNewKey(machine: Machine, reach: Reach, key: KeyRecord): Promise<Delivery> {
  const exchange = await Exchange.open(machine, reach.places);
  await exchange.update(() => {});
  const setback = {
    problem: `The key ${quote(key.name)} may not work yet`,
    retry: "The key is saved, and the next `m-gpux serve deploy` sends it.",
  };
  return await deliver(reach, setback, async (place, state, serving) => {
    const apps = required(serving).map(({ app }) => app).filter((app) =>
      place.chosen || exchange.unread(place, app) || holdsAny(exchange.listed(place, app), exchange.keys)
    );
    if (apps.length > 0 || holdsAny(exchange.listed(place), exchange.keys)) await exchange.send(place, state);
    await Promise.all(apps.map((app) => changeKeyList(state, app, (list) => exchange.refresh(withKeys(list, [key])))));
    return apps;
  });
}

/** Changes the limits that are given, of the key that a name or hash stands for. It is safe to repeat. */
export async function editKey(
  machine: Machine,
  reach: Reach,
  word: string,
  limits: KeyLimits,
): Promise<Delivery & { record: KeyRecord }> {
  const exchange = await Exchange.open(machine, reach.places);
  const edited = await exchange.update((keys) => {
    const meant = resolve(exchange, reach, word, keys).filter((key) => exchange.settle(key).active);
    for (const key of meant) exchange.edit(key, limits);
    return meant.map((key) => exchange.settle(key));
  });
  const record = edited.at(-1);
  if (!record) {
    throw new CliError(`Cannot edit the key ${quote(word)}: it is revoked`, {
      nextStep: "Make a new one with `m-gpux serve keys create`.",
    });
  }

  const setback = {
    problem: `The key ${quote(record.name)} may have its old limits`,
    retry: "Run this command again.",
  };
  const delivery = await deliver(reach, setback, async (place, state, serving) => {
    await exchange.send(place, state);
    const reached = await Promise.all(
      required(serving).map(async ({ app, exported }) => {
        required(exchange.unread(place, app));
        if (holdsAny(exchange.listed(place, app), edited)) return [app];
        return exported && exchange.concerns(place) && await reachExport(machine, state, app, record) ? [app] : [];
      }),
    );
    return reached.flat();
  });
  return { record, ...delivery };
}

/** Revokes the key that a name or hash stands for, everywhere. `changed` is false if this machine had done so before. */
export async function revokeKey(
  machine: Machine,
  reach: Reach,
  word: string,
): Promise<Delivery & { record: KeyRecord; changed: boolean }> {
  const exchange = await Exchange.open(machine, reach.places);
  const { meant, changed } = await exchange.update((keys) => {
    const meant = resolve(exchange, reach, word, keys);
    const changed = meant.some((key) => key.active || !keys.includes(key));
    for (const key of meant) {
      exchange.revoke(key);
      // Another machine's key is kept too, so that its revocation goes wherever this machine deploys.
      if (!keys.includes(key)) keys.push(withoutSecret(key));
    }
    return { meant, changed };
  });
  const record = exchange.settle(meant.at(-1)!);

  const setback = {
    problem: `The key ${quote(record.name)} still works`,
    retry: "Run this command again. Until it succeeds, only stopping the deployment shuts the key out.",
  };
  const delivery = await deliver(reach, setback, async (place, state, serving) => {
    await exchange.send(place, state);
    // The list of apps only words the report, so the revocation does not depend on it.
    return (serving instanceof CliError ? [] : serving).filter(({ app, exported }) => {
      const unread = exchange.unread(place, app);
      if (unread) machine.io.warn(`${unread.message}. Another key of that name may still open "${app}".`);
      return unread || (exported && place.chosen) || holdsAny(exchange.listed(place, app), meant);
    }).map(({ app }) => app);
  });
  return { record, changed, ...delivery };
}

function resolve(exchange: Exchange, { places, failed }: Reach, word: string, keys: KeyRecord[]): KeyRecord[] {
  const deployed = places.filter((place) => exchange.concerns(place, keys)).flatMap((place) => exchange.listed(place));
  try {
    return resolveKey(word, keys, deployed.map((key) => exchange.settle(key)));
  } catch (cause) {
    const unread = failed[0]?.error ?? places.map((place) => exchange.unread(place)).find(Boolean)?.message;
    if (!(cause instanceof CliError) || !unread) throw cause;
    throw new CliError(`${cause.message}. Not every deployment was searched. ${unread}`, {
      nextStep: cause.nextStep,
      cause,
    });
  }
}

/** A list outranks the keys that an export has built in. Which those are shows only in who has used the app. */
async function reachExport({ io }: Machine, state: State, app: string, key: KeyRecord): Promise<boolean> {
  const { files } = await readUsage(state, app);
  const isUsed = files.some(({ days }) => Object.values(days).some((day) => hashOf(key) in day));
  if (isUsed) await changeKeyList(state, app, (list) => withKeys(list, [key]));
  else io.warn(`"${app}" was deployed from an export. If that has this key built in, export and deploy it again.`);
  return isUsed;
}

/** Applies `change`, which returns the apps that it reached, to each place. */
async function deliver(
  { places, failed }: Reach,
  { problem, retry }: Setback,
  change: (place: Place, state: State, serving: Serving[] | CliError) => Promise<string[]>,
): Promise<Delivery> {
  const outcomes = await Promise.all(places.map(async (place): Promise<DeploymentName[] | Failure> => {
    const { profile, environment } = place;
    const serving = await tryIn(place, listServing);
    const reached = await tryIn(place, (state) => change(place, state, serving));
    if (!(reached instanceof CliError)) return reached.map((app) => ({ profile, environment, app }));
    const apps = serving instanceof CliError ? "" : serving.map(({ app }) => `"${app}"`).join(", ");
    const message = `${problem} on ${apps || "any deployment"} in environment "${environment}". ${reached.message}`;
    return new Failure(profile, new CliError(message, { nextStep: `${reached.nextStep ?? ""} ${retry}`.trim() }));
  }));
  const unsearched = failed.map(({ profile, error, nextStep = "" }) => {
    const message = `${problem} on any deployment of this profile. ${error}`;
    return new Failure(profile, new CliError(message, { nextStep: `${nextStep} ${retry}`.trim() }));
  });
  return {
    deployments: outcomes.flatMap((outcome) => outcome instanceof Failure ? [] : outcome),
    failed: [...outcomes.filter((outcome) => outcome instanceof Failure), ...unsearched],
  };
}

function required<T>(outcome: T | CliError): T {
  if (outcome instanceof CliError) throw outcome;
  return outcome;
}
