/** Carries what the `serve keys` verbs do to deployments, in every profile and environment. None of it wakes a GPU. */
import { connect, Failure, hasAccount } from "../../../lib/accounts/connect.ts";
import { CliError, messageOf } from "../../../lib/base/errors.ts";
import { quote } from "../../../lib/base/quantities.ts";
import { shellQuote } from "../../../lib/base/quoting.ts";
import { grantKeys, readDeployedKeys, recordRevocations } from "../../../lib/keys/deployed.ts";
import { readKeys, updateKeys } from "../../../lib/keys/key_file.ts";
import { findState, listAppFolders, readUsage, type State } from "../../../lib/launch/state.ts";
import { withinLimit } from "../../../lib/modal/time_limit.ts";
import { listDeployments } from "../../../lib/serve/deploy/deployments.ts";
import { hashOf, type KeyRecord } from "../../../proxy/formats/keys.ts";
import type { UsageFile } from "../../../proxy/formats/usage.ts";
import type { Context } from "../../context.ts";
import { legacyFailures } from "./legacy.ts";
import { findPlaces, type Place } from "./places.ts";

export interface DeploymentName {
  profile: string;
  environment: string;
  app: string;
}

/** Where a change arrived, and where it did not. Pass `failed` to `reportFailures`. */
export interface Delivery {
  deployments: DeploymentName[];
  failed: Failure[];
}

/** Shorter than this, the start of a hash could be meant as a name. */
const MIN_HASH_PREFIX = 8;

/**
 * Gives this machine's keys, after `name` was created, to the deployments of the chosen account and environment, and
 * to those elsewhere that already hold one of them.
 */
export async function sendNewKey(ctx: Context, name: string): Promise<Delivery> {
  const keys = await readKeys(ctx.home);
  const { places, failed } = await findPlaces(ctx);
  const deliveries = await Promise.all(places.map((place) =>
    deliver(place, async (state, listing) => {
      const apps = await listing;
      const ours = place.chosen ? apps : await appsHolding(state, apps, keys);
      if (ours.length > 0) await recordRevocations(state, keys);
      await Promise.all(ours.map((app) => grantKeys(state, app, keys)));
      return ours;
    }, (where) => ({
      problem: `The key ${quote(name)} may not work yet on ${where}`,
      retry: "The key is saved. The next `m-gpux serve deploy` or `m-gpux serve keys create` sends it.",
    }))
  ));
  return combine(deliveries, failed, `The key ${quote(name)} has not reached any deployment of this profile`);
}

/** Sends this machine's revocations, after `name` was revoked, everywhere. It is safe to repeat. */
export async function sendRevocation(ctx: Context, name: string): Promise<Delivery> {
  const keys = await readKeys(ctx.home);
  const retry = `Run \`m-gpux serve keys revoke ${shellQuote(name)}\` again`;
  const [{ places, failed }, beyondReach] = await Promise.all([findPlaces(ctx), legacyFailures(ctx, keys, name)]);
  const deliveries = await Promise.all(places.map((place) =>
    // The list of apps only words the report, so the revocation does not depend on it.
    deliver(place, async (state, listing) => {
      const [apps] = await Promise.all([listing.catch(() => []), recordRevocations(state, keys)]);
      return apps;
    }, (where) => ({
      problem: `The key ${quote(name)} still works on ${where}`,
      retry: `${retry}, or end the deployment with \`m-gpux stop --all\`.`,
    }))
  ));
  deliveries.push({ deployments: [], failed: beyondReach });
  return combine(deliveries, failed, `The key ${quote(name)} still works on any deployment of this profile`, retry);
}

/**
 * Revokes, in this machine's key file, a key that another machine gave to a deployment of the chosen account. It is
 * named by its name or by the start of its hash. `sendRevocation` then spreads that like any other revocation.
 *
 * @returns `undefined` if no deployment has such a key.
 */
export async function revokeForeignKey(ctx: Context, nameOrHash: string): Promise<KeyRecord | undefined> {
  if (!await hasAccount()) return undefined;
  const deployed = await withinLimit(await connect(ctx), async (modal) => {
    const state = await findState(modal);
    if (!state) return [];
    return (await Promise.all((await listAppFolders(state)).map((app) => readDeployedKeys(state, app)))).flat();
  });
  const isMeant = (key: KeyRecord): boolean =>
    key.name === nameOrHash || (nameOrHash.length >= MIN_HASH_PREFIX && hashOf(key).startsWith(nameOrHash));
  const meant = [...new Map(deployed.filter(isMeant).map((key) => [hashOf(key), key])).values()];
  const active = meant.filter((key) => key.active);
  if (active.length > 1) {
    throw new CliError(`Cannot revoke ${quote(nameOrHash)}: ${active.length} deployed keys have that name`, {
      nextStep: `Name one by its hash: ${active.map((key) => `${shortHash(key)} (made ${key.created})`).join(", ")}.`,
    });
  }
  const found = active[0] ?? meant[0];
  return found && updateKeys(ctx.home, (keys) => {
    const known = keys.find((key) => hashOf(key) === hashOf(found));
    if (!known) keys.push({ ...found, active: false });
    return Object.assign(known ?? found, { active: false });
  });
}

/** Enough of a key's hash to name it by. */
export function shortHash(key: KeyRecord): string {
  return hashOf(key).slice(0, MIN_HASH_PREFIX);
}

/**
 * The usage files of deployments, stopped ones included: all in the chosen account and environment, and those
 * elsewhere that hold one of this machine's keys. A damaged file is left out with a warning.
 */
export async function deployedUsage(
  ctx: Context,
): Promise<{ deployments: (DeploymentName & { files: UsageFile[] })[]; failed: Failure[] }> {
  const keys = await readKeys(ctx.home);
  const { places, failed } = await findPlaces(ctx);
  const found = await Promise.all(places.map(async ({ profile, environment, chosen, state }) => {
    try {
      const all = await listAppFolders(state);
      return await Promise.all((chosen ? all : await appsHolding(state, all, keys)).map(async (app) => {
        const { files, damaged } = await readUsage(state, app);
        for (const { message } of damaged) ctx.io.warn(`${message}. Its usage is left out.`);
        return { profile, environment, app, files };
      }));
    } catch (error) {
      failed.push(new Failure(profile, error));
      return [];
    }
  }));
  return { deployments: found.flat(), failed };
}

async function appsHolding(state: State, apps: string[], keys: readonly KeyRecord[]): Promise<string[]> {
  const hashes = new Set(keys.map(hashOf));
  const lists = await Promise.all(apps.map((app) => readDeployedKeys(state, app)));
  return apps.filter((_, index) => lists[index]?.some((key) => hashes.has(hashOf(key))));
}

/** Applies `change`, which returns the apps that it reached, to one environment. `explain` words a failure. */
async function deliver(
  { profile, environment, state }: Place,
  change: (state: State, listing: Promise<string[]>) => Promise<string[]>,
  explain: (where: string) => { problem: string; retry: string },
): Promise<Delivery> {
  const listing = withinLimit(state.modal, listDeployments).then((all) => all.map(({ app }) => app.name));
  try {
    const reached = await withinLimit(state.modal, (modal) => change({ ...state, modal }, listing));
    return { deployments: reached.map((app) => ({ profile, environment, app })), failed: [] };
  } catch (cause) {
    const apps = (await listing.catch(() => [])).map((app) => `"${app}"`).join(", ");
    const { problem, retry } = explain(`${apps || "any deployment"} in environment "${environment}"`);
    const error = new CliError(`${problem}. ${messageOf(cause)}`, { cause, nextStep: retry });
    return { deployments: [], failed: [new Failure(profile, error)] };
  }
}

function combine(deliveries: Delivery[], unreachable: Failure[], problem: string, retry?: string): Delivery {
  const explained = unreachable.map(({ profile, error, nextStep = "" }) => {
    const steps = `${nextStep} ${retry ? `${retry} once the profile can be reached.` : ""}`.trim();
    return new Failure(profile, new CliError(`${problem}. ${error}`, { nextStep: steps }));
  });
  return {
    deployments: deliveries.flatMap(({ deployments }) => deployments),
    failed: [...deliveries.flatMap(({ failed }) => failed), ...explained],
  };
}
