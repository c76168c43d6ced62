import { Failure, forEachProfile, type ProfileScope } from "../../lib/accounts/connect.ts";
import { workspaceOf } from "../../lib/accounts/login.ts";
import { TOKEN_VARIABLES } from "../../lib/accounts/variables.ts";
import { CliError } from "../../lib/base/errors.ts";
import { shellQuote } from "../../lib/base/quoting.ts";
import { readBudgets } from "../../lib/cost/budgets.ts";
import type { Period } from "../../lib/cost/calendar.ts";
import { type Outlook, outlookOf } from "../../lib/cost/outlook.ts";
import type { RoundTheClock } from "../../lib/cost/round_the_clock.ts";
import type { Ledger } from "../../lib/cost/rows.ts";
import { type AccountUsage, readUsage } from "../../lib/cost/usage.ts";
import { stopCommand } from "../../lib/launch/next_steps.ts";
import { APP_PREFIX } from "../../lib/modal/apps.ts";
import { Progress } from "../../lib/terminal/progress.ts";
import type { Context } from "../context.ts";

/** Long enough to wait out a rate limit. */
const ACCOUNT_TIMEOUT_MS = 150_000;

export interface Forgotten extends RoundTheClock {
  profile: string;
  stopCommand: string;
}

/** What the accounts in scope have spent. An account that could not be read has a ledger with no charges. */
export interface Usage {
  ledgers: Ledger[];
  months: Outlook[];
  roundTheClock: Forgotten[];
  failed: Failure[];
}

export async function gatherUsage(ctx: Context, scope: ProfileScope, period: Period): Promise<Usage> {
  const budgets = await readBudgets(ctx.home);
  const { accounts, failed } = await readAccounts(ctx, scope, period);
  const usage: Usage = { ledgers: [], months: [], roundTheClock: [], failed };
  for (const [profile, { spending, month }] of accounts) {
    const known = spending instanceof CliError ? undefined : spending;
    const refusal = [spending, month].find((part) => part instanceof CliError);
    usage.ledgers.push({ profile, charges: known?.charges });
    usage.months.push(
      outlookOf(profile, month instanceof CliError ? undefined : month, period.end, budgets.get(profile)),
    );
    for (const app of known?.roundTheClock ?? []) {
      usage.roundTheClock.push({ ...app, profile, stopCommand: howToStop(app, profile) });
    }
    if (refusal) usage.failed = [...usage.failed, new Failure(profile, refusal)];
  }
  for (const { profile } of failed) {
    usage.ledgers.push({ profile });
    usage.months.push(outlookOf(profile, undefined, period.end, budgets.get(profile)));
  }
  return usage;
}

/** Two profiles may lead to one workspace. It is read once, and counted under the first of them. */
async function readAccounts(
  ctx: Context,
  scope: ProfileScope,
  period: Period,
): Promise<{ accounts: Map<string, AccountUsage>; failed: Failure[] }> {
  using progress = new Progress(ctx.io, "Reading usage");
  const patience = { onWait: () => progress.step("Waiting for Modal's rate limit") };
  const readings = new Map<string, Promise<AccountUsage>>();
  const { results, failed } = await forEachProfile(ctx, { ...scope, timeoutMs: ACCOUNT_TIMEOUT_MS }, async (modal) => {
    const workspace = await workspaceOf(modal);
    const reading = readings.get(workspace) ?? readUsage(modal, { period, environment: ctx.flags.env }, patience);
    readings.set(workspace, reading);
    return await reading;
  });

  const accounts = new Map<string, AccountUsage>();
  for (const { profile, value } of results) {
    const first = results.find((result) => result.value === value)?.profile;
    if (first === profile) accounts.set(profile, value);
    else ctx.io.note(`"${profile}" is the same workspace as "${first}", and is counted there.`);
  }
  return { accounts, failed };
}

function howToStop({ appId, name, environment }: RoundTheClock, profile: string): string {
  if (name.startsWith(APP_PREFIX)) return stopCommand(name, { profile, env: environment });
  // We stop only our own apps. Modal's CLI stops any, but takes its profile from a variable.
  const setProfile = Deno.build.os === "windows"
    ? `$env:MODAL_PROFILE='${profile.replaceAll("'", "''")}'; `
    : `MODAL_PROFILE=${shellQuote(profile)} `;
  return `${profile === TOKEN_VARIABLES ? "" : setProfile}modal app stop ${shellQuote(appId)}`;
}
