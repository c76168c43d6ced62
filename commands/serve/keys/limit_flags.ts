import { parseTokens, wholeNumber } from "../../../lib/base/quantities.ts";
import { parseExpiry } from "../../../lib/keys/values.ts";
import { flag } from "../../framework/mod.ts";
import type { Parameter, Parser } from "../../framework/parameters.ts";

/** The limits that `create` and `edit` take. `none` gives null. */
export const LIMIT_FLAGS = {
  rpm: limit("N", "Allow at most this many requests a minute", wholeNumber(1)),
  tokensPerDay: limit("TOKENS", "Allow at most this many tokens in a UTC day, such as 500k", parseTokens),
  maxConcurrent: limit("N", "Allow at most this many requests at a time", wholeNumber(1)),
  expires: limit("WHEN", "End the key after a time (30d), or as a UTC date begins (2030-01-31)", parseExpiry),
};

function limit<T>(placeholder: string, help: string, parse: Parser<T>): Parameter<T | null | undefined> {
  const parseOrNone = (text: string): T | null => text.trim().toLowerCase() === "none" ? null : parse(text);
  return flag.value(placeholder, help, parseOrNone, { complete: ["none"] });
}
