import { expect, isCount, isObject, isTime, parseVersionedFile } from "./json.ts";

/** The folder, inside the state folder, that holds one `<instance>.json` for each run of the proxy. */
export const USAGE_FOLDER = "usage";
export const USAGE_VERSION = 1;
export const MAX_USAGE_FILE_BYTES = 32 * 2 ** 20;

export interface KeyUsage {
  /** The key's name when it was last used. */
  name: string;
  requests: number;
  promptTokens: number;
  completionTokens: number;
}

/** All that one instance has served. Only that instance writes it, so files add up without locks. */
export interface UsageFile {
  version: typeof USAGE_VERSION;
  instance: string;
  writtenAt: string;
  /** By UTC day (`2027-01-31`), then by key hash. */
  days: Record<string, Record<string, KeyUsage>>;
}

export interface UsageRow extends KeyUsage {
  day: string;
  sha256: string;
}

/** The UTC day of a time in milliseconds since the epoch. */
export function dayOf(timeMs: number): string {
  return new Date(timeMs).toISOString().slice(0, 10);
}

/** @throws {FormatError} If the file is damaged, or is from a later version. */
export function parseUsageFile(bytes: Uint8Array): UsageFile {
  const file = parseVersionedFile(bytes, USAGE_VERSION, MAX_USAGE_FILE_BYTES);
  expect(typeof file.instance === "string", '"instance"', "text");
  expect(isTime(file.writtenAt), '"writtenAt"', "a time");
  expect(isObject(file.days), '"days"', "an object");
  for (const [day, keys] of Object.entries(file.days)) {
    expect(/^\d{4}-\d\d-\d\d$/.test(day) && isObject(keys), 'each entry of "days"', "a date with an object");
    for (const [sha256, usage] of Object.entries(keys)) {
      const valid = /^[0-9a-f]{64}$/.test(sha256) && isKeyUsage(usage);
      expect(valid, `each entry of ${day}`, "a key hash with a name and three counts");
    }
  }
  return file as unknown as UsageFile;
}

function isKeyUsage(usage: unknown): boolean {
  return isObject(usage) && typeof usage.name === "string" &&
    [usage.requests, usage.promptTokens, usage.completionTokens].every(isCount);
}

/** Adds files up to one row for each day and key, ordered by day and then by name. */
export function sumUsage(files: readonly UsageFile[]): UsageRow[] {
  const rows = new Map<string, UsageRow>();
  // Oldest first, so that a renamed key ends up under its latest name.
  for (const file of files.toSorted((a, b) => Date.parse(a.writtenAt) - Date.parse(b.writtenAt))) {
    for (const [day, keys] of Object.entries(file.days)) {
      for (const [sha256, usage] of Object.entries(keys)) {
        const sum = rows.get(day + sha256);
        rows.set(day + sha256, {
          day,
          sha256,
          name: usage.name,
          requests: usage.requests + (sum?.requests ?? 0),
          promptTokens: usage.promptTokens + (sum?.promptTokens ?? 0),
          completionTokens: usage.completionTokens + (sum?.completionTokens ?? 0),
        });
      }
    }
  }
  return [...rows.values()].sort((a, b) => a.day.localeCompare(b.day) || a.name.localeCompare(b.name));
}
