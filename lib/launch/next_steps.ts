/** Command lines that messages suggest. Each repeats the account, or it could act on another's app of the same name. */
import { TOKEN_VARIABLES } from "../accounts/profile_choice.ts";
import { shellQuote } from "../base/quoting.ts";
import { nameOf } from "./names.ts";

/** What `--profile` and `--env` should say. A command's own global flags will do. */
export interface AccountFlags {
  profile?: string;
  env?: string | null;
}

/** @param target An app's name or id, or `--all`. Left out, the command offers a choice. */
export function stopCommand(target: string | undefined, account: AccountFlags): string {
  return commandLine(target ? ["stop", target] : ["stop"], account);
}

/** A `serve` verb for one deployment. It is always named, as with no name the verb may take another. */
export function serveCommand(verb: string, appName: string, account: AccountFlags = {}): string {
  return commandLine(["serve", verb, "--name", nameOf(appName)], account);
}

function commandLine(words: string[], { profile, env }: AccountFlags): string {
  const flags = [...profile && profile !== TOKEN_VARIABLES ? ["--profile", profile] : [], ...env ? ["--env", env] : []];
  return ["m-gpux", ...words, ...flags].map(shellQuote).join(" ");
}
