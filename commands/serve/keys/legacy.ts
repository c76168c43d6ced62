import { Failure, forEachProfile, hasAccount } from "../../../lib/accounts/connect.ts";
import { CliError } from "../../../lib/base/errors.ts";
import { quote } from "../../../lib/base/quantities.ts";
import { appNameOf, DEFAULT_NAME } from "../../../lib/launch/names.ts";
import { readReservation } from "../../../lib/launch/tags.ts";
import { appTags, findApp } from "../../../lib/modal/apps.ts";
import type { KeyRecord } from "../../../proxy/formats/keys.ts";
import type { Context } from "../../context.ts";

/**
 * The Python m-gpux shares our key file, and builds its keys into the app that it deploys, where no revocation
 * reaches them. Gives a failure for each such app, if `name` is a key that it made.
 */
export async function legacyFailures(ctx: Context, keys: readonly KeyRecord[], name: string): Promise<Failure[]> {
  const hasZone = /(Z|[+-]\d\d:\d\d)$/;
  if (!keys.some((key) => key.name === name && !hasZone.test(key.created)) || !await hasAccount()) return [];
  const appName = appNameOf(DEFAULT_NAME);
  // A profile that cannot be reached is reported by the revocation itself.
  const { results } = await forEachProfile(ctx, { all: true }, async (modal) => {
    const app = await findApp(modal, appName);
    return app !== undefined && !readReservation(await appTags(modal, app.id));
  });
  const error = new CliError(`The key ${quote(name)} may still work on "${appName}", which has its keys built in`, {
    nextStep: "Replace that app with `m-gpux serve deploy`, or end it with `m-gpux stop --all`.",
  });
  return results.filter(({ value }) => value).map(({ profile }) => new Failure(profile, error));
}
