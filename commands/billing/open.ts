import { connect } from "../../lib/accounts/connect.ts";
import { workspaceOf } from "../../lib/accounts/login.ts";
import { CliError } from "../../lib/base/errors.ts";
import { ModalError } from "../../lib/modal/errors.ts";
import { withinLimit } from "../../lib/modal/time_limit.ts";
import { openBrowser } from "../../lib/terminal/browser.ts";
import type { Context } from "../context.ts";
import { defineCommand, flag } from "../framework/mod.ts";

const SETTINGS_URL = "https://modal.com/settings";
const LOOKUP_TIMEOUT_MS = 10_000;

export default defineCommand({
  details: "The page also shows the credits that are left, and sets a hard spending limit.",
  parameters: { noOpen: flag.switch("Only print the link") },
  examples: ["m-gpux billing open", "m-gpux billing open --profile work --no-open"],

  async run(ctx, { noOpen }) {
    const url = await usagePage(ctx);
    const opened = !noOpen && await openBrowser(url);
    ctx.io.result({ url, opened }, () => url);
    if (opened) ctx.io.success("Opened it in your browser.");
  },
});

async function usagePage(ctx: Context): Promise<string> {
  try {
    const workspace = await withinLimit(await connect(ctx), workspaceOf, LOOKUP_TIMEOUT_MS);
    return `${SETTINGS_URL}/${encodeURIComponent(workspace)}/usage`;
  } catch (error) {
    // The page is most wanted when the account is in trouble. But a mistyped --profile is refused.
    if (!(error instanceof CliError) || (ctx.flags.profile && !(error instanceof ModalError))) throw error;
    ctx.io.warn(`${error.message}. This link shows whichever workspace your browser last used.`);
    return `${SETTINGS_URL}/usage`;
  }
}
