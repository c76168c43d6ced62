import { CliError } from "../base/errors.ts";
import type { Account } from "../modal/client.ts";
import { activeProfile, namedProfile, type Profile } from "./profiles.ts";
import { TOKEN_VARIABLES, variable } from "./variables.ts";

/** The account that a command uses, and what it displaced. */
export interface AccountChoice {
  account: Account;
  /** To be shown when a variable overrides the active profile. */
  notice?: string;
}

/**
 * Chooses by `--profile`, then the token variables, then `MODAL_PROFILE`, then the active profile. A profile that
 * `--profile` names uses its own token and environment, whatever the variables say.
 */
export function chooseAccount(profiles: readonly Profile[], named?: string): AccountChoice {
  if (named !== undefined) return { account: accountOf(namedProfile(profiles, named)) };
  const fromVariables = variablesProfile(profiles);
  const profile = fromVariables ?? defaultProfile(profiles);
  const account = accountOf({ ...profile, environment: variable("MODAL_ENVIRONMENT") ?? profile.environment });
  return { account, notice: fromVariables && overrideNotice(profiles) };
}

/** Every profile, and the token in the variables if it is none of theirs. */
export function allProfiles(profiles: readonly Profile[]): Profile[] {
  const extra = variable("MODAL_TOKEN_ID") && variablesProfile(profiles);
  const all = extra && extra.name === TOKEN_VARIABLES ? [...profiles, extra] : [...profiles];
  if (all.length === 0) throw activeProfile(all);
  return all;
}

/** Says which variable makes commands use something other than the active profile, if one does. */
export function overrideNotice(profiles: readonly Profile[]): string | undefined {
  const [tokenId, named] = [variable("MODAL_TOKEN_ID"), variable("MODAL_PROFILE")];
  const active = profiles.find((profile) => profile.active);
  const displaced = profiles.find(({ name }) => name === named) ?? active;
  if (
    tokenId && displaced && (tokenId !== displaced.tokenId || variable("MODAL_TOKEN_SECRET") !== displaced.tokenSecret)
  ) {
    return `MODAL_TOKEN_ID and MODAL_TOKEN_SECRET override the profile "${displaced.name}". Unset them to use it.`;
  }
  if (named && active && named !== active.name) {
    return `MODAL_PROFILE chooses "${named}" over the active profile "${active.name}".`;
  }
}

/** @throws {CliError} If the profile has no token that can be sent. */
export function accountOf({ name, tokenId, tokenSecret, environment, serverUrl }: Profile): Account {
  const fromVariables = name === TOKEN_VARIABLES;
  if (fromVariables && (!tokenId || !tokenSecret)) {
    const [set, unset] = tokenId ? ["MODAL_TOKEN_ID", "MODAL_TOKEN_SECRET"] : ["MODAL_TOKEN_SECRET", "MODAL_TOKEN_ID"];
    throw new CliError(`${set} is set, but ${unset} is not`, { nextStep: "Set both, or neither." });
  }
  if (!tokenId || !tokenSecret || !/^[!-~]+$/.test(tokenId + tokenSecret)) {
    const reason = tokenId && tokenSecret
      ? "has a token with stray characters in it"
      : "has no token_id and token_secret";
    throw new CliError(`${fromVariables ? "The environment" : `The profile "${name}"`} ${reason}`, {
      nextStep: fromVariables ? "Set the MODAL_TOKEN_* variables again." : "Give it a token with `m-gpux account add`.",
    });
  }
  return { name, tokenId, tokenSecret, environment, serverUrl: serverUrlFor(serverUrl) };
}

/** `MODAL_SERVER_URL`, else the profile's own address. Undefined means Modal's. */
export function serverUrlFor(profileUrl?: string): string | undefined {
  const urls = variable("MODAL_SERVER_URL") ?? profileUrl;
  if (!urls || urls.split(",").every((url) => /^https?:$/.test(URL.parse(url)?.protocol ?? ""))) return urls;
  throw new CliError(`${urls === profileUrl ? "The profile's server_url" : "MODAL_SERVER_URL"} is not a web address`, {
    nextStep: "Remove it to use Modal's own, or begin it with https://.",
  });
}

function defaultProfile(profiles: readonly Profile[]): Profile {
  const named = variable("MODAL_PROFILE");
  if (named && !profiles.some(({ name }) => name === named)) {
    throw new CliError(`MODAL_PROFILE names "${named}", and there is no such profile`, {
      nextStep: "Unset it, or set it to a name from `m-gpux account list`.",
    });
  }
  const profile = named ? namedProfile(profiles, named) : activeProfile(profiles);
  if (profile instanceof CliError) throw profile;
  return profile;
}

/** A token from the variables takes settings only from a profile with the same token: another is another workspace. */
function variablesProfile(profiles: readonly Profile[]): Profile | undefined {
  const [tokenId, tokenSecret] = [variable("MODAL_TOKEN_ID"), variable("MODAL_TOKEN_SECRET")];
  if (!tokenId && !tokenSecret) return undefined;
  const same = profiles.filter((profile) =>
    tokenId && tokenSecret && profile.tokenId === tokenId && profile.tokenSecret === tokenSecret
  );
  return same.find(({ name }) => name === variable("MODAL_PROFILE")) ?? same.find(({ active }) => active) ?? same[0] ??
    { name: TOKEN_VARIABLES, active: false, tokenId, tokenSecret, environment: undefined, serverUrl: undefined };
}
