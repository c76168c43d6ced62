import { overrideNotice } from "../../lib/accounts/profile_choice.ts";
import { activeProfile, type Profile, readProfiles } from "../../lib/accounts/profiles.ts";
import { CliError } from "../../lib/base/errors.ts";
import type { Io } from "../../lib/terminal/io.ts";
import { renderTable } from "../../lib/terminal/table.ts";
import { defineCommand } from "../framework/mod.ts";

export default defineCommand({
  details: "Reads ~/.modal.toml, or MODAL_CONFIG_PATH. It makes no call to Modal and never shows a secret.",
  parameters: {},
  examples: ["m-gpux account list", "m-gpux account list --json"],
  async run({ io }) {
    const stored = await readProfiles();
    const current = activeProfile(stored);
    const profiles = stored.map((profile) => ({ ...profile, active: profile.active || profile === current }));
    io.result(
      profiles.map(({ name, active, environment = null }) => ({ name, active, environment })),
      () => profiles.length > 0 ? renderProfiles(io, profiles) : undefined,
    );
    if (current instanceof CliError) io.warn(`${current.message}. ${current.nextStep}`);
    const notice = overrideNotice(stored);
    if (notice) io.warn(notice);
  },
});

function renderProfiles(io: Io, profiles: Profile[]): string {
  const { dim, green, yellow } = io.style;
  return renderTable(io, [
    { title: "Profile", cell: ({ name }) => name },
    { title: "Active", cell: ({ active }) => active ? green("yes") : "" },
    { title: "Environment", cell: ({ environment }) => environment ?? dim("default") },
    { title: "Token", cell: (profile) => profile.tokenSecret && tokenLabel(profile.tokenId) || yellow("missing") },
  ], profiles);
}

/** Enough to tell tokens apart, and too little to matter if a secret was put in the ID's place. */
function tokenLabel(tokenId: string | undefined): string | undefined {
  return tokenId && `${tokenId.slice(0, 7)}…`;
}
