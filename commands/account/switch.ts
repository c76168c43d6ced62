import { activateProfile } from "../../lib/accounts/profile_edits.ts";
import { modalConfigPath } from "../../lib/accounts/profiles.ts";
import { argument, defineCommand } from "../framework/mod.ts";
import { pickProfile, warnOfOverride } from "./shared.ts";

export default defineCommand({
  details: "Modal's own tools follow the switch. To use a profile for one command, pass --profile instead.",
  parameters: { name: argument.optional("NAME", "The profile; asked for if left out", { complete: "profiles" }) },
  examples: ["m-gpux account switch research", "# Pick from a list", "m-gpux account switch"],
  async run(ctx, options) {
    const { name } = await pickProfile(ctx, "Switch to which profile?", options.name);
    await activateProfile(modalConfigPath(), name);
    ctx.io.success(`"${name}" is now the active profile`);
    await warnOfOverride(ctx);
    ctx.io.result({ name, active: true });
  },
});
