import type { KeyRecord } from "../../proxy/formats/keys.ts";
import { type Caller, Failure, forEachProfile, hasAccount } from "../accounts/connect.ts";
import { CliError } from "../base/errors.ts";
import { quote } from "../base/quantities.ts";
import { appNameOf, DEFAULT_NAME } from "../launch/names.ts";
import { stopCommand } from "../launch/next_steps.ts";
import { readReservation } from "../launch/tags.ts";
import { appTags, findApp } from "../modal/apps.ts";
import { keysNamed, type Machine, readKeys } from "./key_file.ts";

/** Our times have one, and the Python m-gpux's have none. */
const HAS_ZONE = /(Z|[+-]\d\d:\d\d)$/;

/**
 * The Python m-gpux shares our key file, and builds its keys into the app that it deploys, where no change
 * reaches them. Gives a failure for each such app, if it made a key of this one's name.
 */
export async function legacyFailures(caller: Caller & Machine, { name }: KeyRecord): Promise<Failure[]> {
  const madeOne = keysNamed(await readKeys(caller.home), name).some(({ created }) => !HAS_ZONE.test(created));
  if (!madeOne || !await hasAccount()) return [];
  const appName = appNameOf(DEFAULT_NAME);
  // A profile that cannot be reached is reported by the change itself.
  const { results } = await forEachProfile(caller, { all: true }, async (modal) => {
    const app = await findApp(modal, appName);
    return app !== undefined && !readReservation(await appTags(modal, app.id));
  });
  const message = `The key ${quote(name)} may still work on "${appName}", which has its keys built in`;
  return results.filter(({ value }) => value).map(({ profile }) => {
    const stop = stopCommand(appName, { profile, env: caller.flags.env });
    return new Failure(profile, new CliError(message, { nextStep: `End that app with \`${stop}\`, and deploy anew.` }));
  });
}
