import { accountOf, allProfiles, chooseAccount } from "../../lib/accounts/profile_choice.ts";
import { namedProfile, readProfiles } from "../../lib/accounts/profiles.ts";
import { CliError, EXIT, messageOf } from "../../lib/base/errors.ts";
import { redact } from "../../lib/base/quoting.ts";
import { type Account, createModal, type Modal, type ModalOptions } from "../../lib/modal/client.ts";
import { explain } from "../../lib/modal/errors.ts";
import { withinLimit } from "../../lib/modal/time_limit.ts";
import { printError } from "../../lib/terminal/errors.ts";
import type { Context } from "../context.ts";

/** An account that could not be handled. As JSON it is `{profile, error}`. */
export class Failure {
  readonly error: string;
  readonly #cause: unknown;

  constructor(readonly profile: string, cause: unknown) {
    this.error = redact(messageOf(cause));
    this.#cause = cause;
  }

  get nextStep(): string | undefined {
    return this.#cause instanceof CliError ? this.#cause.nextStep : undefined;
  }
}

export interface ProfileScope {
  /** Every profile, in place of the chosen one. */
  all?: boolean;
  /** These profiles, in place of the chosen one. */
  names?: readonly string[];
  /** How long each account may take. Defaults to 20 seconds. */
  timeoutMs?: number;
}

export interface ProfileResults<T> {
  results: { profile: string; value: T }[];
  failed: Failure[];
}

/** Notices that this command has shown: it may connect many times. */
const shown = new Set<string>();

/** The account that `--profile`, the variables or the active profile choose. It makes no call to Modal. */
export async function chosenAccount(ctx: Context): Promise<Account> {
  const { account, notice } = chooseAccount(await readProfiles(), ctx.flags.profile);
  if (notice) warnOnce(ctx, notice);
  return account;
}

/** A client for the chosen account. Ctrl-C does not end its calls, so it can clean up; see `Modal.with`. */
export async function connect(ctx: Context): Promise<Modal> {
  return connectTo(ctx, await chosenAccount(ctx));
}

export function connectTo(ctx: Context, account: Account, options: ModalOptions = {}): Promise<Modal> {
  return createModal(account, {
    environment: ctx.flags.env,
    onCall: (rpc) => ctx.io.debug(`Modal (${account.name}): ${rpc}`),
    // The SDK's remark about its unencrypted link to a loopback server concerns no user.
    onWarning: (message) => /insecure/i.test(message) ? ctx.io.debug(message) : warnOnce(ctx, `Modal: ${message}`),
    ...options,
  });
}

/**
 * Runs `work` for each account in scope, side by side. One that fails or runs out of time lands in `failed` and does
 * not hold up the others. The client's calls end at that time limit; `modal.with({ signal: undefined })` outlives it.
 */
export async function forEachProfile<T>(
  ctx: Context,
  scope: ProfileScope,
  work: (modal: Modal) => Promise<T>,
): Promise<ProfileResults<T>> {
  const outcomes = await Promise.all((await accountsIn(ctx, scope)).map(async ({ name, account }) => {
    try {
      const modal = await connectTo(ctx, account());
      return { profile: name, value: await withinLimit(modal, work, scope.timeoutMs) };
    } catch (error) {
      if (error instanceof CliError && error.isInterruption) throw error;
      return new Failure(name, explain(error, { profile: name }, "read the account"));
    }
  }));
  return {
    results: outcomes.flatMap((outcome) => outcome instanceof Failure ? [] : [outcome]),
    failed: outcomes.filter((outcome) => outcome instanceof Failure),
  };
}

/** Prints each failure with its next step, and returns the command's exit code. */
export function reportFailures(ctx: Context, failed: readonly Failure[]): number {
  for (const { profile, error, nextStep } of failed) {
    printError(ctx.io, new CliError(`${profile}: ${error}`, { nextStep }));
  }
  return failed.length > 0 ? EXIT.failed : EXIT.done;
}

/** Each account is made on demand, so that a profile with no token fails by itself. */
async function accountsIn(ctx: Context, { all, names }: ProfileScope): Promise<{ name: string; account(): Account }[]> {
  if (!all && !names?.length) {
    const account = await chosenAccount(ctx);
    return [{ name: account.name, account: () => account }];
  }
  const profiles = await readProfiles();
  const chosen = names?.length
    ? [...new Set(names)].map((name) => namedProfile(profiles, name))
    : allProfiles(profiles);
  return chosen.map((profile) => ({ name: profile.name, account: () => accountOf(profile) }));
}

function warnOnce(ctx: Context, notice: string): void {
  if (!shown.has(notice)) ctx.io.warn(notice);
  shown.add(notice);
}
