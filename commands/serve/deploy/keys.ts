import { plural } from "../../../lib/base/format.ts";
import { quote } from "../../../lib/base/quantities.ts";
import { grantKeys, readDeployedKeys, recordRevocations } from "../../../lib/keys/deployed.ts";
import { readKeys, type SecretKey, statusOf, updateKeys } from "../../../lib/keys/key_file.ts";
import type { State } from "../../../lib/launch/state.ts";
import { hashOf } from "../../../proxy/formats/keys.ts";
import type { Context } from "../../context.ts";
import { ensureKey } from "../../shared/keys.ts";

/** Exchanges revocations with an environment, gives an app this machine's keys, and returns one that works there. */
export async function exchangeKeys(ctx: Context, state: State, appName: string): Promise<SecretKey> {
  const revoked = await recordRevocations(state, await readKeys(ctx.home));
  // Recorded here too, so that this machine does not bring such a key to life in another workspace.
  await updateKeys(ctx.home, (keys) => {
    for (const key of keys.filter((each) => each.active && revoked.has(hashOf(each)))) {
      key.active = false;
      ctx.io.warn(`The key ${quote(key.name)} was revoked on another machine, and stays revoked.`);
    }
  });
  const key = await ensureKey(ctx);
  await grantKeys(state, appName, await readKeys(ctx.home));
  return key;
}

/** Says which keys open the app besides this machine's. */
export async function noteForeignKeys(ctx: Context, state: State, appName: string): Promise<void> {
  const own = new Set((await readKeys(ctx.home)).map(hashOf));
  const names = (await readDeployedKeys(state, appName))
    .filter((key) => statusOf(key) === "active" && !own.has(hashOf(key)))
    .map(({ name }) => quote(name));
  if (names.length === 0) return;
  ctx.io.warn(`Keeping ${plural(names.length, "key")} that this machine does not have: ${names.join(", ")}.`);
}
