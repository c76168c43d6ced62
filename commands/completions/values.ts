import { messageOf } from "../../lib/base/errors.ts";
import type { Context } from "../framework/mod.ts";
import type { Completion } from "../framework/parameters.ts";
import type { Suggestion } from "./reply.ts";

type Source = Exclude<Completion, "files" | "folders">;

/** Each is imported when Tab asks for it, and none uses the network. */
const SOURCES: Record<Extract<Source, string>, (ctx: Context) => Promise<Suggestion[]>> = {
  async profiles() {
    const { readProfiles } = await import("../../lib/accounts/profiles.ts");
    return (await readProfiles()).map(({ name, active }) => ({ value: name, ...active && { description: "active" } }));
  },

  async gpus() {
    const { GPUS } = await import("../../lib/cost/gpus.ts");
    return GPUS.map(({ type, memoryGb }) => ({ value: type, description: `${memoryGb} GB` }));
  },

  async keys(ctx) {
    const { findKey, readKeys, statusOf } = await import("../../lib/keys/key_file.ts");
    const keys = await readKeys(ctx.home);
    const names = new Set(keys.map(({ name }) => name));
    return [...names].map((value) => ({ value, description: statusOf(findKey(keys, value)) }));
  },

  async models() {
    const { PRESETS } = await import("../../lib/models/presets.ts");
    return PRESETS.map(({ model }) => ({ value: model }));
  },
};

/** A file that cannot be read gives no suggestions: the middle of a command line is no place for an error. */
export async function listValues(ctx: Context, source: Source): Promise<Suggestion[]> {
  if (typeof source !== "string") return source.map((value) => ({ value }));
  try {
    return await SOURCES[source](ctx);
  } catch (error) {
    ctx.io.debug(messageOf(error));
    return [];
  }
}
