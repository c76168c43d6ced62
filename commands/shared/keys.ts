import { findOrCreateKey, type SecretKey } from "../../lib/keys/key_file.ts";
import type { Context } from "../context.ts";

/** A key that works, for a server that is about to start. If the user has none, it makes one and says so. */
export async function ensureKey(ctx: Context): Promise<SecretKey> {
  const { record, created } = await findOrCreateKey(ctx.home);
  if (created) ctx.io.success(`Created the API key "${record.name}"`);
  return record;
}
