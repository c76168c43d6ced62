import { hash } from "node:crypto";
import { expect, FormatError, isCount, isObject, parseJsonFile } from "./json.ts";

export const MAX_KEY_FILE_BYTES = 4 * 2 ** 20;

/** One entry of the key file. It has `key` on the user's machine, and only `sha256` anywhere else. */
export interface KeyRecord {
  name: string;
  /** ISO 8601. The Python m-gpux wrote it without a zone. */
  created: string;
  active: boolean;
  key?: string;
  sha256?: string;
  /** Requests a minute. */
  rpm?: number | null;
  /** Prompt and completion tokens in a UTC day. */
  tokensPerDay?: number | null;
  /** Requests under way at one time. */
  maxConcurrent?: number | null;
  /** ISO 8601; UTC if it has no zone. */
  expires?: string | null;
  /** When the limits were set, by which the CLI tells an old copy from an edit. The proxy does not read it. */
  limitChanges?: unknown;
  [unknown: string]: unknown;
}

/** The entries of a key file that can be used, and what is wrong with each of the others. */
export interface KeyEntries {
  keys: KeyRecord[];
  problems: string[];
}

/** The SHA-256 of a key, in lower-case hex. */
export function hashKey(key: string): string {
  return hash("sha256", key, "hex");
}

/** The hash by which the proxy and the usage files know this entry. */
export function hashOf(record: KeyRecord): string {
  return record.key === undefined ? (record.sha256 ?? "").trim().toLowerCase() : hashKey(record.key.trim());
}

/** The entry as it may leave the user's machine. Unknown fields stay behind, as they could hold anything. */
export function withoutSecret(record: KeyRecord): KeyRecord {
  const { name, created, active, rpm, tokensPerDay, maxConcurrent, expires, limitChanges } = record;
  return { name, created, active, sha256: hashOf(record), rpm, tokensPerDay, maxConcurrent, expires, limitChanges };
}

/** When the key stops working, in milliseconds since the epoch: `Infinity` for never. */
export function expiryOf(record: KeyRecord): number {
  return typeof record.expires === "string" ? parseInstant(record.expires) : Infinity;
}

/**
 * Reads a key file. Entries come back as they are written, unknown fields included.
 *
 * @throws {FormatError} Naming the entry and the field, and never a value.
 */
export function parseKeyFile(bytes: Uint8Array): KeyRecord[] {
  const { keys, problems: [problem] } = parseKeyEntries(bytes);
  if (problem) throw new FormatError(problem);
  return keys;
}

/**
 * Reads a key file whose entries may be faulty. A key with a faulty entry is left out, even if it has a good one too.
 *
 * @throws {FormatError} If the file is no list at all.
 */
export function parseKeyEntries(bytes: Uint8Array): KeyEntries {
  const entries = parseJsonFile(bytes, MAX_KEY_FILE_BYTES);
  expect(Array.isArray(entries), "its content", "a list of keys");
  const problems: string[] = [];
  const faulty = new Set<string>();
  const keys = entries.flatMap((entry, index) => {
    try {
      return [checkEntry(entry, `entry ${index + 1}`)];
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      problems.push(error.message);
      if (typeof entry?.key === "string") faulty.add(hashKey(entry.key.trim()));
      if (typeof entry?.sha256 === "string") faulty.add(entry.sha256.trim().toLowerCase());
      return [];
    }
  });
  return { keys: faulty.size > 0 ? keys.filter((key) => !faulty.has(hashOf(key))) : keys, problems };
}

function checkEntry(entry: unknown, place: string): KeyRecord {
  expect(isObject(entry), place, "an object");
  const field = (name: string): string => `"${name}" of ${place}`;
  const { name, created, active, key, sha256, expires } = entry;

  expect(typeof name === "string", field("name"), "text");
  expect(typeof created === "string", field("created"), "text");
  expect(typeof active === "boolean", field("active"), "true or false");
  if (key === undefined && sha256 !== undefined) {
    expect(typeof sha256 === "string" && /^[0-9a-f]{64}$/i.test(sha256.trim()), field("sha256"), "64 hex digits");
  } else {
    expect(typeof key === "string" && /^[!-~]+$/.test(key.trim()), field("key"), "ASCII text without spaces");
  }
  for (const limit of ["rpm", "tokensPerDay", "maxConcurrent"]) {
    const value = entry[limit] ?? 1;
    expect(isCount(value) && value > 0, field(limit), "a whole number above 0");
  }
  if (expires !== undefined && expires !== null) {
    const valid = typeof expires === "string" && !Number.isNaN(parseInstant(expires));
    expect(valid, field("expires"), "a time such as 2027-01-31T12:00:00Z");
  }
  return entry as KeyRecord;
}

const INSTANT = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+-]\d\d:\d\d)?)?$/;

/** `Date.parse` alone would read a time without a zone as local, so a laptop and a container would disagree. */
function parseInstant(text: string): number {
  const [, date, time = "00:00", zone = "Z"] = INSTANT.exec(text.trim()) ?? [];
  return date ? Date.parse(`${date}T${time}${zone}`) : NaN;
}
