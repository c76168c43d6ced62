import { removeProfile } from "../../lib/accounts/profile_edits.ts";
import { modalConfigPath } from "../../lib/accounts/profiles.ts";
import { TOKENS_PAGE } from "../../lib/accounts/token_text.ts";
import { shellQuote } from "../../lib/base/quoting.ts";
import { argument, defineCommand } from "../framework/mod.ts";
import { pickProfile, warnOfOverride } from "./shared.ts";

export default defineCommand({
  details: "This only forgets the token on this machine. It stops nothing, and the token stays valid on Modal.",
  parameters: { name: argument.optional("NAME", "The profile; asked for if left out", { complete: "profiles" }) },
  examples: ["m-gpux account remove research", "m-gpux account remove research --yes"],
  async run(ctx, options) {
    const { io } = ctx;
    const { name } = await pickProfile(ctx, "Remove which profile?", options.name);
    if (!ctx.flags.yes && ctx.prompt.canAsk) {
      io.note(`Its apps keep running. See them first with \`m-gpux status --all --profile ${shellQuote(name)}\`.`);
    }
    await ctx.prompt.confirmOrThrow(`Remove the profile "${name}"?`);

    const { active, promoted } = await removeProfile(modalConfigPath(), name);
    io.success(`Removed the profile "${name}". Its token is valid until you revoke it at ${TOKENS_PAGE}`);
    if (promoted) io.warn(`"${active}" is now the active profile. Choose another with \`m-gpux account switch\`.`);
    if (active === undefined) io.note("No profile is left. Add one with `m-gpux account add`.");
    await warnOfOverride(ctx);
    io.result({ removed: name, active: active ?? null });
  },
});
