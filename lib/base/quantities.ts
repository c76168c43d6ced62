import { type CliError, usageError } from "./errors.ts";

/** No duration, amount or GPU name is longer. */
export const MAX_VALUE_LENGTH = 64;

const UNITS = [
  { symbol: "d", seconds: 86_400, spellings: ["d", "day", "days"] },
  { symbol: "h", seconds: 3600, spellings: ["h", "hr", "hrs", "hour", "hours"] },
  { symbol: "m", seconds: 60, spellings: ["m", "min", "mins", "minute", "minutes"] },
  { symbol: "s", seconds: 1, spellings: ["s", "sec", "secs", "second", "seconds"] },
];
const MAX_SECONDS = 100 * 365 * 86_400;

/** Reads `90s`, `30m`, `1.5h` or `1h 30m` as seconds. A bare number other than 0 is refused as ambiguous. */
export function parseDuration(text: string): number {
  const invalid = (): CliError =>
    usageError(`${quote(text)} is not a duration`, "Write a number and a unit, such as 90s, 30m, 1h30m or 7d.");
  const compact = text.trim().toLowerCase();
  if (compact === "0") return 0;
  if (text.length > MAX_VALUE_LENGTH || !/^(\d+(\.\d+)?\s*[a-z]+\s*)+$/.test(compact)) throw invalid();

  let seconds = 0;
  for (const [, amount, spelling = ""] of compact.matchAll(/([\d.]+)\s*([a-z]+)/g)) {
    const unit = UNITS.find(({ spellings }) => spellings.includes(spelling));
    if (!unit) throw invalid();
    seconds += Number(amount) * unit.seconds;
  }
  if (seconds > MAX_SECONDS) throw usageError(`${quote(text)} is longer than 100 years`, "Give a shorter time.");
  return Math.round(seconds * 1000) / 1000;
}

/** The shortest text that `parseDuration` reads back as `seconds`. */
export function formatDuration(seconds: number): string {
  let restMs = Math.round(seconds * 1000);
  const parts = UNITS.map(({ symbol, seconds: size }) => {
    const amount = size === 1 ? restMs / 1000 : Math.floor(restMs / (size * 1000));
    restMs -= amount * size * 1000;
    return amount > 0 ? `${amount}${symbol}` : "";
  });
  return parts.join("") || "0s";
}

/** Reads `5`, `2.50` or `$2.50` as dollars. */
export function parseUsd(text: string): number {
  const [, amount] = text.length <= MAX_VALUE_LENGTH && text.trim().match(/^\$?(\d{1,9}(?:\.\d+)?|\.\d+)$/) || [];
  if (Number(amount) > 0) return Number(amount);
  throw usageError(`${quote(text)} is not an amount of dollars above 0`, "Write it as 5 or 2.50.");
}

/** Makes a reader of whole numbers from `min` to `max`. */
export function wholeNumber(min: number, max = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const value = text.length <= MAX_VALUE_LENGTH && /^\d+$/.test(text.trim()) ? Number(text) : NaN;
    if (value >= min && value <= max) return value;
    const range = max === Number.MAX_SAFE_INTEGER ? `of ${min} or more` : `from ${min} to ${max}`;
    throw usageError(`${quote(text)} is not a whole number ${range}`, "Write it in digits alone.");
  };
}

/** Reads a number of tokens as vLLM does: `8192`, `32k` for 32,000 or `32K` for 32,768. */
export function parseTokens(text: string): number {
  const [, digits, suffix = ""] = text.length <= MAX_VALUE_LENGTH && text.trim().match(/^(\d{1,12})([kKmM]?)$/) || [];
  const tokens = Number(digits) * ({ k: 1e3, K: 2 ** 10, m: 1e6, M: 2 ** 20 }[suffix] ?? 1);
  if (tokens > 0 && Number.isSafeInteger(tokens)) return tokens;
  throw usageError(`${quote(text)} is not a number of tokens`, "Write it as 8192, 32k (32,000) or 32K (32,768).");
}

export function parseTemperature(text: string): number {
  if (/^(\d(\.\d{0,9})?|\.\d{1,9})$/.test(text.trim()) && Number(text) <= 2) return Number(text);
  throw usageError(`${quote(text)} is not a temperature from 0 to 2`, "Write it as 0.7.");
}

/** A value for a message, cut short if it is absurdly long. */
export function quote(text: string): string {
  return JSON.stringify(text.length > MAX_VALUE_LENGTH ? `${text.slice(0, MAX_VALUE_LENGTH)}…` : text);
}
