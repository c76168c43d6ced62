import { chosenAccount, Failure, forEachProfile, hasAccount } from "../../../lib/accounts/connect.ts";
import { findState, type State } from "../../../lib/launch/state.ts";
import type { Account, Modal } from "../../../lib/modal/client.ts";
import { listEnvironments } from "../../../lib/modal/environments.ts";
import type { Context } from "../../context.ts";

/** An environment in which something has been deployed. */
export interface Place {
  profile: string;
  environment: string;
  /** Whether `serve deploy`, with the same flags, would deploy here. */
  chosen: boolean;
  state: State;
}

/** Looks in every environment of every profile. One that two profiles share is given once. */
export async function findPlaces(ctx: Context): Promise<{ places: Place[]; failed: Failure[] }> {
  try {
    if (!await hasAccount()) return { places: [], failed: [] };
    // With no profile active, keys still go to the deployments that hold this machine's others.
    const account = await chosenAccount(ctx).catch((error) => ctx.flags.profile ? Promise.reject(error) : undefined);
    const chosen = account && { ...account, environment: ctx.flags.env ?? account.environment };
    const { results, failed } = await forEachProfile(ctx, { all: true }, (modal) => placesOf(modal, chosen));
    const places = results.flatMap(({ value }) => value).sort((a, b) => Number(b.chosen) - Number(a.chosen));
    const isFirst = ({ state }: Place, index: number): boolean =>
      places.findIndex((other) => other.state.volume.id === state.volume.id) === index;
    return { places: places.filter(isFirst), failed };
  } catch (error) {
    return { places: [], failed: [new Failure(ctx.flags.profile ?? "every profile", error)] };
  }
}

async function placesOf(modal: Modal, chosen: Account | undefined): Promise<Place[]> {
  const { profile } = modal;
  const places = await Promise.all((await listEnvironments(modal)).map(async ({ name: environment, isDefault }) => {
    const found = await findState(modal.with({ environment }));
    if (!found) return [];
    const isChosen = chosen?.name === profile && (chosen.environment ? chosen.environment === environment : isDefault);
    // The client that searched ends with the search's time limit.
    const state = { ...found, modal: found.modal.with({ signal: undefined }) };
    return [{ profile, environment, chosen: isChosen, state }];
  }));
  return places.flat();
}
