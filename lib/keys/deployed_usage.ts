import type { UsageFile } from "../../proxy/formats/usage.ts";
import { type Caller, Failure } from "../accounts/connect.ts";
import { type Contents, listAppFolders, readUsage } from "../launch/state.ts";
import { readDeployedKeys } from "./deployed.ts";
import { holdsAny } from "./exchange.ts";
import { type Machine, readKeys } from "./key_file.ts";
import { findPlaces } from "./places.ts";

/**
 * What deployments have counted, stopped ones included: all in the chosen account and environment, and those elsewhere
 * that hold one of this machine's keys.
 */
export async function readDeployedUsage(
  caller: Caller & Machine,
): Promise<Contents<UsageFile> & { failed: Failure[] }> {
  const keys = await readKeys(caller.home);
  const { places, failed } = await findPlaces(caller);
  const found = await Promise.all(places.map(async ({ profile, chosen, state }) => {
    try {
      return await Promise.all(
        (await listAppFolders(state)).map(async (app) =>
          chosen || holdsAny(await readDeployedKeys(state, app), keys) ? [await readUsage(state, app)] : []
        ),
      );
    } catch (error) {
      failed.push(new Failure(profile, error));
      return [];
    }
  }));
  const apps = found.flat(2);
  return { files: apps.flatMap(({ files }) => files), damaged: apps.flatMap(({ damaged }) => damaged), failed };
}
