import { isDeepStrictEqual } from "node:util";
import { CliError, usageError } from "../base/errors.ts";
import { readBytes, readText, withLock, writeAtomic } from "../base/files.ts";
import { removeKey, removeTable, setKey } from "./profile_text.ts";
import { MAX_CONFIG_BYTES, namedProfile, parseTables, type Profile, profilesOf, type Tables } from "./profiles.ts";
import type { Token } from "./token_text.ts";

export interface NewProfile extends Token {
  name: string;
  environment?: string;
}

/**
 * Adds a profile, or with `replace` gives an existing one a new token, and makes it the active one.
 * Its other keys stay.
 */
export function saveProfile(path: string, profile: NewProfile, { replace = false } = {}): Promise<void> {
  const { name, tokenId, tokenSecret, environment } = profile;
  return edit(path, (config) => {
    const existing = config.profiles.find((profile) => profile.name === name);
    if (!existing) checkProfileName(name);
    if (!replace && wouldLoseToken(existing, profile)) {
      throw new CliError(`The profile "${name}" already has another token`, {
        nextStep: "Choose another name, or pass --yes to replace it.",
      });
    }
    config.set(name, "token_id", tokenId);
    config.set(name, "token_secret", tokenSecret);
    if (environment) config.set(name, "environment", environment);
    config.activate(name);
  });
}

export function activateProfile(path: string, name: string): Promise<void> {
  return edit(path, (config) => config.activate(namedProfile(config.profiles, name).name));
}

/** Removes a profile. `promoted` tells whether `active` had to be chosen so that exactly one is active. */
export function removeProfile(path: string, name: string): Promise<{ active: string | undefined; promoted: boolean }> {
  return edit(path, (config) => {
    config.remove(namedProfile(config.profiles, name).name);
    const { profiles } = config;
    const active = profiles.filter((profile) => profile.active);
    const next = active[0] ?? profiles.find((profile) => profile.tokenId) ?? profiles[0];
    if (next) config.activate(next.name);
    return { active: next?.name, promoted: next !== undefined && active.length !== 1 };
  });
}

export function wouldLoseToken(existing: Profile | undefined, token: Partial<Token>): boolean {
  if (!existing?.tokenSecret) return false;
  return existing.tokenId !== token.tokenId || existing.tokenSecret !== token.tokenSecret;
}

/** New names are ASCII, because Modal's Python client reads the file in the system's code page. */
export function checkProfileName(name: string): void {
  if (/^a[ks]-\w{16}/.test(name)) {
    throw usageError("A token cannot be the name of a profile", "Pass it with --token-id and --token-secret.");
  }
  if (/^[A-Za-z0-9][\w.-]{0,63}$/.test(name)) return;
  throw usageError(
    `"${name.slice(0, 64)}" cannot be the name of a profile`,
    "Use up to 64 letters, digits, dots, hyphens and underscores, and begin with a letter or digit.",
  );
}

/** The file's text, changed in step with the data that it should then hold. */
class Config {
  constructor(public text: string, readonly tables: Tables) {}

  get profiles(): Profile[] {
    return profilesOf(this.tables);
  }

  set(name: string, key: string, value: string | true): void {
    this.text = setKey(this.text, name, key, value);
    if (!Object.hasOwn(this.tables, name)) this.tables[name] = {};
    this.tables[name]![key] = value;
  }

  activate(name: string): void {
    for (const [other, table] of Object.entries(this.tables)) {
      if (other === name || !table.active) continue;
      this.text = removeKey(this.text, other, "active");
      delete table.active;
    }
    this.set(name, "active", true);
  }

  remove(name: string): void {
    this.text = removeTable(this.text, name);
    delete this.tables[name];
  }
}

/** The result is UTF-8 with no byte-order mark, which is all that Modal's tools read. Windows line ends stay. */
function edit<T>(path: string, change: (config: Config) => T): Promise<T> {
  return withLock(path, async () => {
    const text = await readText(path, MAX_CONFIG_BYTES) ?? "";
    const config = new Config(text, parseTables(text, path));
    const result = applyChecked(path, config, change);
    const windows = (await readBytes(path, MAX_CONFIG_BYTES))?.includes("\r".charCodeAt(0));
    const bytes = new TextEncoder().encode(windows ? config.text.replaceAll("\n", "\r\n") : config.text);
    if (bytes.length > MAX_CONFIG_BYTES) {
      throw new CliError(`Cannot change ${path}: it would pass the limit of ${MAX_CONFIG_BYTES / 1024} KiB`, {
        nextStep: "Remove profiles that you no longer use.",
      });
    }
    await writeAtomic(path, bytes);
    return result;
  });
}

/** The file holds every token that the user has, so an edit is read back before it may replace it. */
function applyChecked<T>(path: string, config: Config, change: (config: Config) => T): T {
  try {
    const result = change(config);
    if (holds(config.text, config.tables)) return result;
  } catch (error) {
    // The editing library's errors quote the file.
    if (error instanceof CliError) throw error;
  }
  throw new CliError(`Cannot change ${path}: it is laid out in a way that cannot be edited safely`, {
    nextStep: "Write each profile as a [name] section. The file has not been changed.",
  });
}

function holds(text: string, tables: Tables): boolean {
  try {
    return isDeepStrictEqual(structuredClone(parseTables(text, "")), structuredClone(tables));
  } catch {
    return false;
  }
}
