import { connectTo } from "../../lib/accounts/connect.ts";
import { tokenExpiry, workspaceOf } from "../../lib/accounts/login.ts";
import { accountOf, allProfiles } from "../../lib/accounts/profile_choice.ts";
import { namedProfile, type Profile } from "../../lib/accounts/profiles.ts";
import { messageOf } from "../../lib/base/errors.ts";
import { formatUsd } from "../../lib/base/format.ts";
import { DAY_MS, formatDay } from "../../lib/cost/calendar.ts";
import { stopCommand } from "../../lib/launch/next_steps.ts";
import type { AppRow } from "../../lib/launch/overview.ts";
import type { Modal } from "../../lib/modal/client.ts";
import { howToRenew, kindOf } from "../../lib/modal/errors.ts";
import { withinLimit } from "../../lib/modal/time_limit.ts";
import { strayTokens, TOKENS_PAGE } from "../../lib/serve/deploy/credentials.ts";
import type { Context } from "../framework/mod.ts";
import { describeScope, findApps } from "../shared/apps.ts";
import { type Finding, ok, problem, problemFrom, warning } from "./finding.ts";

const TOKEN_TIMEOUT_MS = 12_000;
const RENEW_WITHIN_MS = 7 * DAY_MS;
const SEE_DASHBOARD = "Meanwhile, https://modal.com/apps shows what is running.";

/** The connection, the tokens and what is billing, for every profile or for the one that `--profile` names. */
export async function checkModal(ctx: Context, profiles: Profile[] | undefined): Promise<Finding[]> {
  const chosen = profiles && inScope(profiles, ctx.flags.profile);
  if (!chosen) {
    const message = "Not checked, nor are the tokens and the connection";
    return [warning("billing", message, `Mend the config first. ${SEE_DASHBOARD}`)];
  }
  const [tokens, billing, strays] = await Promise.all([
    Promise.all(chosen.map((profile) => checkToken(ctx, profile))),
    checkBilling(ctx),
    Promise.all(chosen.map((profile) => checkStrays(ctx, profile))),
  ]);
  const reached = tokens.some(({ answered }) => answered) ? [ok("connection", "Modal answers")] : [];
  return [...reached, ...tokens.map(({ finding }) => finding), ...billing, ...strays.flat()];
}

/** Undefined if there is no account to check, which the check of the config has explained. */
function inScope(profiles: Profile[], named: string | undefined): Profile[] | undefined {
  try {
    return named === undefined ? allProfiles(profiles) : [namedProfile(profiles, named)];
  } catch {
    return undefined;
  }
}

async function checkToken(ctx: Context, profile: Profile): Promise<{ finding: Finding; answered: boolean }> {
  try {
    const modal = await connectTo(ctx, accountOf(profile));
    const ask = (modal: Modal) => Promise.all([workspaceOf(modal), tokenExpiry(modal)]);
    const [, expiry] = await withinLimit(modal, ask, TOKEN_TIMEOUT_MS);
    const message = `Modal accepts the token of "${profile.name}"${expiry ? ` until ${formatDay(+expiry)} (UTC)` : ""}`;
    const endsSoon = expiry && +expiry - Date.now() < RENEW_WITHIN_MS;
    const fix = `After that, it cannot stop what it launched. ${howToRenew(profile.name)}`;
    return { finding: endsSoon ? warning("token", message, fix) : ok("token", message), answered: true };
  } catch (error) {
    const kind = kindOf(error);
    const offline = kind === "network" || kind === "timeout";
    const finding = problemFrom(offline ? "connection" : "token", error);
    if (!finding.message.includes(`"${profile.name}"`)) finding.message = `"${profile.name}": ${finding.message}`;
    return { finding, answered: kind !== undefined && !offline };
  }
}

async function checkStrays(ctx: Context, profile: Profile): Promise<Finding[]> {
  try {
    const strays = await withinLimit(await connectTo(ctx, accountOf(profile)), strayTokens, TOKEN_TIMEOUT_MS);
    const fix = `Delete it at ${TOKENS_PAGE}.`;
    return strays.map(({ id, name }) =>
      warning("proxy token", `No app of "${profile.name}" uses the proxy token ${id} (${name})`, fix)
    );
  } catch (error) {
    // The check of the account's own token reports these, and whoever may not list proxy tokens has made none.
    if (["token", "network", "timeout", "permission", undefined].includes(kindOf(error))) return [];
    const message = `${messageOf(error)}, so stray ones were not looked for`;
    return [warning("proxy token", message, `They are listed at ${TOKENS_PAGE}.`)];
  }
}

async function checkBilling(ctx: Context): Promise<Finding[]> {
  const found = await findApps(ctx, { all: true });
  const billing = found.apps.map(({ row }) => row).filter(mayBeBilling);
  const unknown = new Set([...found.failed, ...found.incomplete].map(({ profile }) => `"${profile}"`));
  const findings = billing.map(describeApp);
  if (unknown.size > 0) {
    const message = `Cannot tell all that is billing in ${[...unknown].join(", ")}`;
    findings.push(problem("billing", message, `\`m-gpux status --all\` says why. ${SEE_DASHBOARD}`));
  }
  return findings.length > 0 ? findings : [ok("billing", `No m-gpux app is billing in ${describeScope(found)}`)];
}

/** An idle app still bills for a gate that is up, or for a fetch of weights. */
function mayBeBilling({ state, usdPerHour }: AppRow): boolean {
  return (state !== "idle" && state !== "ended") || usdPerHour !== 0;
}

function describeApp({ name, profile, environment, state, gpu, usdPerHour }: AppRow): Finding {
  const price = usdPerHour ? ` at ${formatUsd(usdPerHour)} an hour` : "";
  const doing = state === "unknown" ? "may be running" : `is ${state === "idle" ? "billing with no GPU up" : state}`;
  return warning(
    "billing",
    `${name} ${doing} in "${profile}"${gpu && state !== "idle" ? ` on ${gpu}` : ""}${price}`,
    `If you are done with it, run \`${stopCommand(name, { profile, env: environment })}\`.`,
  );
}
