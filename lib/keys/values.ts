import { expiryOf } from "../../proxy/formats/keys.ts";
import { usageError } from "../base/errors.ts";
import { MAX_VALUE_LENGTH, parseDuration, quote } from "../base/quantities.ts";

export const KEY_PREFIX = "sk-mgpux-";
/** The end of the year 9999, the last that a key file can name. */
export const LAST_INSTANT = Date.UTC(10_000, 0) - 1;

const EXPIRY_FORMS = "Write a time from now (30d), a date (2030-01-31) or a time (2030-01-31T12:00Z).";

/** A name goes to Modal, into logs and onto later command lines. */
export function parseKeyName(text: string): string {
  const name = text.trim().normalize();
  if (name.includes(KEY_PREFIX)) {
    throw usageError("A name cannot hold a key, as names are not kept secret", "Name it for its user, such as laptop.");
  }
  if (name && name.length <= MAX_VALUE_LENGTH && !/^-|[\p{C}\p{Zl}\p{Zp}]/u.test(name)) return name;
  throw usageError(
    `${quote(text)} cannot name a key`,
    `Use 1 to ${MAX_VALUE_LENGTH} visible characters or spaces, and no dash at the start.`,
  );
}

/** Reads a duration from now, or a date or time (UTC unless it has a zone), as an ISO 8601 time in the future. */
export function parseExpiry(text: string, nowMs = Date.now()): string {
  const typed = text.trim().toUpperCase();
  const timeMs = /^\d{4}-/.test(typed) ? parseTime(typed) : nowMs + parseSpan(text);
  if (!(timeMs <= LAST_INSTANT)) throw usageError(`${quote(text)} is not a duration, a date or a time`, EXPIRY_FORMS);
  if (timeMs <= nowMs) throw usageError(`${quote(text)} is not in the future`, EXPIRY_FORMS);
  return new Date(timeMs).toISOString();
}

function parseTime(text: string): number {
  const date = text.slice(0, 10);
  // The runtime would read February 30 as a day in March.
  if (text.length > MAX_VALUE_LENGTH || !new Date(date).toJSON()?.startsWith(date)) return NaN;
  return expiryOf({ name: "", created: "", active: true, expires: text });
}

function parseSpan(text: string): number {
  try {
    return parseDuration(text) * 1000;
  } catch {
    return NaN;
  }
}
