/** Keeps the report safe to paste. */
import type { Profile } from "../../lib/accounts/profiles.ts";
import { redact, shellQuote } from "../../lib/base/quoting.ts";

const OUR_VARIABLES = /^(MGPUX_\w+|MODAL_\w+|HF_(TOKEN|ENDPOINT)|(HTTPS?|NO)_PROXY)$/i;
const SECRET_VARIABLES = ["MODAL_TOKEN_ID", "MODAL_TOKEN_SECRET", "HF_TOKEN"];

/** Anything shorter is no token, and hiding it would garble ordinary words. */
const MIN_SECRET_LENGTH = 6;

export function variablesSet(): string[] {
  const variables = Object.entries(Deno.env.toObject());
  return variables.filter(([name, value]) => value && OUR_VARIABLES.test(name)).map(([name]) => name).sort();
}

/** Returns a function that hides tokens, keys, passwords in URLs and the home folder, which names the user. */
export function makeScrubber(profiles: readonly Profile[]): (text: string) => string {
  const secrets = [
    ...profiles.flatMap(({ tokenId, tokenSecret }) => [tokenId, tokenSecret]),
    ...SECRET_VARIABLES.map((name) => Deno.env.get(name)?.trim()),
  ].flatMap((secret = "") => secret.length >= MIN_SECRET_LENGTH ? [secret] : []).sort((a, b) => b.length - a.length);
  const home = userFolder();
  return (text) => {
    for (const secret of secrets) text = text.replaceAll(secret, "***");
    if (home) text = text.replace(new RegExp(`(?<![\\w/.-])${RegExp.escape(home)}(?![\\w.-])`, "g"), "~");
    return redact(text).replace(/(?<=:\/\/)[^\s/]*@/g, "***@");
  };
}

/** A path as one word of a command, with `~` outside the quotes so that the shell expands it. */
export function pathForShell(path: string): string {
  const home = userFolder();
  return home && path.startsWith(`${home}/`) ? `~/${shellQuote(path.slice(home.length + 1))}` : shellQuote(path);
}

/** Unlike the stores, the report has to work for a user with no home folder. */
function userFolder(): string | undefined {
  return Deno.env.get(Deno.build.os === "windows" ? "USERPROFILE" : "HOME")?.replace(/[\\/]+$/, "");
}
