import { type CliError, usageError } from "../base/errors.ts";

export interface Token {
  tokenId: string;
  tokenSecret: string;
}

/** Whichever parts a text held. */
export interface PastedToken extends Partial<Token> {
  /** The name after `--profile`. */
  profile?: string;
}

export const MAX_TOKEN_TEXT_LENGTH = 4096;
export const TOKENS_PAGE = "https://modal.com/settings/tokens";

const INVISIBLE = /[\u00ad\u200b-\u200f\u2060\ufeff]/g;
/** Word processors turn two hyphens into a dash. */
const PROFILE = /(?:(?:--|[–—])profile(?:=|\s+)|\bprofile\s+activate\s+)(?:["'“‘]([^"'”’\n]*)["'”’]|([^\s;&]+))/g;
/** What ends a word in a shell line, a variable assignment, TOML or JSON. */
const SEPARATORS = /[\s"'`“”‘’=:;,&\\^{}()]+/;

/**
 * Finds a token in whatever was pasted: the `modal token set …` line, variable assignments, or the bare values.
 * No error quotes the text.
 */
export function parseTokenText(text: string): PastedToken {
  if (text.length > MAX_TOKEN_TEXT_LENGTH) {
    throw unreadable(`the text is longer than ${MAX_TOKEN_TEXT_LENGTH} characters`);
  }
  const visible = text.replace(INVISIBLE, "");
  const [[, quoted, bare] = []] = visible.matchAll(PROFILE);
  const words = visible.replace(PROFILE, " ").split(SEPARATORS);
  const [tokenId, tokenSecret] = [onlyWord(words, "ak-", "ID"), onlyWord(words, "as-", "secret")];
  if (tokenId || tokenSecret) return { tokenId, tokenSecret, profile: quoted || bare };
  if (words.some((word) => /^w[ks]-/.test(word))) throw unreadable("that is a proxy token (wk-…), not an API token");
  throw unreadable("it has neither an ID (ak-…) nor a secret (as-…)");
}

/** Reads a text that must hold the given part. */
export function parseTokenPart(part: keyof Token, text: string): string {
  const value = parseTokenText(text)[part];
  if (value) return value;
  throw unreadable(part === "tokenId" ? "its ID (ak-…) is missing" : "its secret (as-…) is missing");
}

function onlyWord(words: string[], prefix: string, part: string): string | undefined {
  const [word, ...others] = new Set(words.filter((word) => word.startsWith(prefix)));
  if (others.length > 0) throw unreadable(`there is more than one ${part}`);
  if (word && !/^[\w-]{4,128}$/.test(word)) {
    throw unreadable(`its ${part} is cut short, masked or has stray characters`);
  }
  return word;
}

function unreadable(reason: string): CliError {
  return usageError(`Cannot read the token: ${reason}`, `Copy the whole \`modal token set\` line from ${TOKENS_PAGE}.`);
}
