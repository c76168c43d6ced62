import { connectTo } from "../../lib/accounts/connect.ts";
import { tokenExpiry, workspaceOf } from "../../lib/accounts/login.ts";
import { serverUrlFor } from "../../lib/accounts/profile_choice.ts";
import { checkProfileName, saveProfile, wouldLoseToken } from "../../lib/accounts/profile_edits.ts";
import { modalConfigPath, readProfiles } from "../../lib/accounts/profiles.ts";
import { parseTokenPart, parseTokenText, type PastedToken, TOKENS_PAGE } from "../../lib/accounts/token_text.ts";
import { CliError, messageOf, usageError } from "../../lib/base/errors.ts";
import { formatDay } from "../../lib/cost/calendar.ts";
import type { Modal } from "../../lib/modal/client.ts";
import { checkEnvironment } from "../../lib/modal/environments.ts";
import { howToRenew, kindOf } from "../../lib/modal/errors.ts";
import { Progress } from "../../lib/terminal/progress.ts";
import type { Context } from "../context.ts";
import { argument, defineCommand, flag } from "../framework/mod.ts";
import { warnOfOverride } from "./shared.ts";
import { obtainToken } from "./token.ts";

export default defineCommand({
  details: "Saves a Modal token as a profile in ~/.modal.toml, which Modal's own tools share, and makes it the " +
    "active one. With --env, the profile uses that environment from then on.",
  parameters: {
    name: argument.optional("NAME", "What to call the profile; the workspace's name if left out"),
    line: argument.list("LINE", "The `modal token set …` line from Modal's dashboard, quoted or not"),
    web: flag.switch("Sign in with a browser"),
    tokenId: flag.text("ID", "The token's ID (ak-…)"),
    tokenSecret: flag.text("SECRET", "The token's secret (as-…); a pipe or the prompt keeps it out of your history"),
    noVerify: flag.switch("Save the token without asking Modal whether it works"),
  },
  examples: [
    "m-gpux account add",
    "# With the `modal token set …` line from Modal's dashboard in a file",
    "m-gpux account add research < token.txt",
    "# With that line pasted after the command",
    "m-gpux account add modal token set --token-id ak-1234 --token-secret as-5678",
    "# Ask only for the secret",
    "m-gpux account add --token-id ak-1234",
  ],
  async run(ctx, options) {
    const path = modalConfigPath();
    const profiles = await readProfiles(path);
    const existing = (name?: string) => profiles.find((profile) => profile.name === name);
    const given = fromCommandLine(options);
    const wanted = given.profile ?? ctx.flags.profile;
    if (wanted !== undefined && !existing(wanted)) checkProfileName(wanted);

    const serverUrl = serverUrlFor(existing(wanted)?.serverUrl);
    const { tokenId, tokenSecret, profile: pastedName } = await obtainToken(ctx, given, {
      web: options.web,
      serverUrl,
    });
    const token = { tokenId, tokenSecret };
    const modal = options.noVerify
      ? undefined
      : await connectTo(ctx, { name: "", ...token, serverUrl }, { signal: ctx.signal });
    const workspace = modal && await verify(ctx, modal);
    const expiry = modal && await tokenExpiry(modal);

    const name = wanted ?? pastedName ?? workspace ?? "default";
    // A profile keeps its environment, which the new token's workspace may not have.
    const environment = ctx.flags.env ?? existing(name)?.environment;
    if (modal && environment) await checkEnvironment(modal, environment, "Nothing was saved. ");
    const replace = wouldLoseToken(existing(name), token);
    if (replace) await ctx.prompt.confirmOrThrow(`The profile "${name}" has another token. Replace it?`);
    await saveProfile(path, { name, ...token, environment: ctx.flags.env }, { replace });

    ctx.io.success(workspace ? `Signed in to the workspace "${workspace}"` : "Saved the token without verifying it");
    ctx.io.success(`"${name}" is now the active profile, in ${path}`);
    if (expiry) ctx.io.warn(`The token expires on ${formatDay(+expiry)} (UTC). ${howToRenew(name)}`);
    await warnOfOverride(ctx);
    if (profiles.length === 0) ctx.io.note("Next, deploy a model with `m-gpux serve deploy`, or try `m-gpux hub`.");
    ctx.io.result({ name, active: true, workspace: workspace ?? null });
  },
});

/** What the words and flags give. The name may be left out, so the `modal token set …` line may begin in its place. */
function fromCommandLine(
  { name, line, tokenId, tokenSecret }: { name?: string; line: string[] } & PastedToken,
): PastedToken {
  const words = name === undefined ? [] : [name, ...line];
  // Unquoted, the line's flags have been read as ours, and only its three words are left.
  if (words.slice(-3).join(" ") === "modal token set") words.splice(-3);
  const quoted = words.at(-1)?.includes("token set") ? parseTokenText(words.pop() ?? "") : {};
  if (words.length > 1) {
    throw usageError("Too many arguments", "Give at most a name, and then the `modal token set …` line or its flags.");
  }
  return {
    profile: words[0] ?? quoted.profile,
    tokenId: tokenId === undefined ? quoted.tokenId : parseTokenPart("tokenId", tokenId),
    tokenSecret: tokenSecret === undefined ? quoted.tokenSecret : parseTokenPart("tokenSecret", tokenSecret),
  };
}

/** The token's workspace, once Modal has accepted the token. */
async function verify(ctx: Context, modal: Modal): Promise<string> {
  using _ = new Progress(ctx.io, "Verifying the token");
  return await workspaceOf(modal).catch((cause: unknown) => {
    if (!kindOf(cause)) throw cause;
    const advice = kindOf(cause) === "token"
      ? `It may be mistyped, or have expired. Copy it again, or make a new one, at ${TOKENS_PAGE}.`
      : "Check your connection, or save the token unchecked with --no-verify.";
    throw new CliError(messageOf(cause), { cause, nextStep: `Nothing was saved. ${advice}` });
  });
}
