import { overrideNotice } from "../../lib/accounts/profile_choice.ts";
import { activeProfile, namedProfile, type Profile, readProfiles } from "../../lib/accounts/profiles.ts";
import type { Context } from "../context.ts";

/** The profile that was named, or else the one that the user picks. */
export async function pickProfile(ctx: Context, question: string, name: string | undefined): Promise<Profile> {
  const profiles = await readProfiles();
  if (name !== undefined) return namedProfile(profiles, name);
  if (profiles.length === 0) throw activeProfile(profiles);
  const choices = profiles.map((value) => ({ value, label: value.active ? `${value.name} (active)` : value.name }));
  return await ctx.prompt.select(question, choices, { instead: "its name" });
}

/** A change of the active profile has no effect while a variable overrides it. */
export async function warnOfOverride({ io }: Context): Promise<void> {
  const notice = overrideNotice(await readProfiles());
  if (notice) io.warn(notice);
}
