import { CliError, messageOf } from "../base/errors.ts";
import { redact } from "../base/quoting.ts";
import { type Account, createModal, type Modal, type ModalOptions } from "../modal/client.ts";
import { explain } from "../modal/errors.ts";
import { withinLimit } from "../modal/time_limit.ts";
import { accountOf, allProfiles, chooseAccount } from "./profile_choice.ts";
import { namedProfile, readProfiles } from "./profiles.ts";
import { variable } from "./variables.ts";

/** Whoever needs an account: what `--profile` and `--env` say, and where notices go. A command's context will do. */
export interface Caller {
  flags: { profile?: string; env?: string };
  io: { warn(message: string): void; debug(message: string): void };
}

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

/** Whether there is any to connect to. `serve local` needs none. */
export async function hasAccount(): Promise<boolean> {
  return variable("MODAL_TOKEN_ID") !== undefined || (await readProfiles()).length > 0;
}

/** The account that `--profile`, the variables or the active profile choose. It makes no call to Modal. */
export async function chosenAccount(caller: Caller): Promise<Account> {
  const { account, notice } = chooseAccount(await readProfiles(), caller.flags.profile);
  if (notice) warnOnce(caller, notice);
  return account;
}

/** A client for the chosen account. Ctrl-C does not end its calls, so it can clean up; see `Modal.with`. */
export async function connect(caller: Caller): Promise<Modal> {
  return connectTo(caller, await chosenAccount(caller));
}

export function connectTo(caller: Caller, account: Account, options: ModalOptions = {}): Promise<Modal> {
  return createModal(account, {
    environment: caller.flags.env,
    onCall: (rpc) => caller.io.debug(`Modal (${account.name}): ${rpc}`),
    // The SDK's remark about its unencrypted link to a loopback server concerns no user.
    onWarning: (message) =>
      /insecure/i.test(message) ? caller.io.debug(message) : warnOnce(caller, `Modal: ${message}`),
    ...options,
  });
}

/**
 * Runs `work` for each account in scope, side by side. One that fails or runs out of time lands in `failed` and does
 * not hold up the others. The client's calls end at that time limit; `modal.with({ signal: undefined })` outlives it.
 */
export async function forEachProfile<T>(
  caller: Caller,
  scope: ProfileScope,
  work: (modal: Modal) => Promise<T>,
): Promise<ProfileResults<T>> {
  const outcomes = await Promise.all((await accountsIn(caller, scope)).map(async ({ name, account }) => {
    try {
      const modal = await connectTo(caller, account());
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

/** Each account is made on demand, so that a profile with no token fails by itself. */
async function accountsIn(
  caller: Caller,
  { all, names }: ProfileScope,
): Promise<{ name: string; account(): Account }[]> {
  if (!all && !names?.length) {
    const account = await chosenAccount(caller);
    return [{ name: account.name, account: () => account }];
  }
  const profiles = await readProfiles();
  const chosen = names?.length
    ? [...new Set(names)].map((name) => namedProfile(profiles, name))
    : allProfiles(profiles);
  return chosen.map((profile) => ({ name: profile.name, account: () => accountOf(profile) }));
}

function warnOnce(caller: Caller, notice: string): void {
  if (!shown.has(notice)) caller.io.warn(notice);
  shown.add(notice);
}
