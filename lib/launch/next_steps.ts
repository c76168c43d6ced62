/** Command lines that messages suggest. Each repeats the account, or it could act on another's app of the same name. */
import { TOKEN_VARIABLES, variable } from "../accounts/variables.ts";
import { shellQuote } from "../base/quoting.ts";
import { nameOf } from "./names.ts";

/** What `--profile` and `--env` should say. A command's own global flags will do. */
export interface AccountFlags {
  profile?: string;
  env?: string | null;
}

const NEEDS_NO_ACCOUNT = /^m-gpux (account|completions|serve local)\b/;
const SAYS_WHERE = / --(profile|env|all)\b/;

/** @param target An app's name or id, or `--all`. Left out, the command offers a choice. */
export function stopCommand(target: string | undefined, account: AccountFlags): string {
  return commandLine(target ? ["stop", target] : ["stop"], account);
}

/** A `serve` verb for one deployment. It is always named, as with no name the verb may take another. */
export function serveCommand(verb: string, appName: string, account: AccountFlags = {}): string {
  return commandLine(["serve", verb, "--name", nameOf(appName)], account);
}

/** Adds the account to each command that a message quotes in backticks. Every message passes through this. */
export function withAccount(message: string, account: AccountFlags): string {
  return message.replace(/(?<=`)m-gpux [^`\n]+(?=`)/g, (command) => onAccount(command, account));
}

/** Adds the account to a command line, unless it needs none or says where it acts. */
export function onAccount(command: string, account: AccountFlags): string {
  const [ours = "", ...theirs] = command.split(/(?= -- )/);
  if (NEEDS_NO_ACCOUNT.test(ours) || SAYS_WHERE.test(ours)) return command;
  return [ours, ...flagsFor(account).map((word) => ` ${shellQuote(word)}`), ...theirs].join("");
}

function commandLine(words: string[], account: AccountFlags): string {
  return ["m-gpux", ...words, ...flagsFor(account)].map(shellQuote).join(" ");
}

/** A variable may have been set for one command only, so what it chose is spelled out too. */
function flagsFor(account: AccountFlags): string[] {
  const profile = account.profile ?? (variable(TOKEN_VARIABLES) ? undefined : variable("MODAL_PROFILE"));
  const env = account.env ?? (account.profile ? undefined : variable("MODAL_ENVIRONMENT"));
  return [...profile && profile !== TOKEN_VARIABLES ? ["--profile", profile] : [], ...env ? ["--env", env] : []];
}
