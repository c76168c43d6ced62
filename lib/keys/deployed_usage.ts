import type { UsageFile } from "../../proxy/formats/usage.ts";
import { type Caller, Failure } from "../accounts/connect.ts";
import { type Contents, listAppFolders, readSpans, readUsage } from "../launch/state.ts";
import { readDeployedKeys } from "./deployed.ts";
import { holdsAny } from "./exchange.ts";
import { type Machine, readKeys } from "./key_file.ts";
import { findPlaces } from "./places.ts";
import type { Served } from "./shares.ts";

/**
 * What deployments have counted, stopped ones included: all in the chosen account and environment, and those elsewhere
 * that hold one of this machine's keys.
 */
export async function readDeployedUsage(
  caller: Caller & Machine,
): Promise<{ apps: (Served & Contents<UsageFile>)[]; failed: Failure[] }> {
  const keys = await readKeys(caller.home);
  const { places, failed } = await findPlaces(caller);
  const found = await Promise.all(places.map(async ({ profile, chosen, state }) => {
    try {
      return await Promise.all(
        (await listAppFolders(state)).map(async (app) =>
          chosen || holdsAny(await readDeployedKeys(state, app), keys)
            ? [{ ...await readUsage(state, app), spans: await readSpans(state, app) }]
            : []
        ),
      );
    } catch (error) {
      failed.push(new Failure(profile, error));
      return [];
    }
  }));
  return { apps: found.flat(2), failed };
}
