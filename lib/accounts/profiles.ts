import { join } from "node:path";
import { parse, TomlError } from "smol-toml";
import { CliError } from "../base/errors.ts";
import { readText } from "../base/files.ts";
import { expandPath, userFolder } from "../base/paths.ts";
import { didYouMean } from "../base/suggest.ts";

/** One table of Modal's configuration file. */
export interface Profile {
  name: string;
  active: boolean;
  tokenId: string | undefined;
  tokenSecret: string | undefined;
  environment: string | undefined;
  serverUrl: string | undefined;
}

/** The file's tables by name, with every key that they hold. */
export type Tables = Record<string, Record<string, unknown>>;

export const MAX_CONFIG_BYTES = 256 * 1024;

/** The file that we share with Modal's own tools. */
export function modalConfigPath(): string {
  const chosen = Deno.env.get("MODAL_CONFIG_PATH");
  return chosen ? expandPath(chosen) : join(userFolder(), ".modal.toml");
}

/** The profiles in the file's order; none if there is no file. */
export async function readProfiles(path = modalConfigPath()): Promise<Profile[]> {
  return profilesOf(parseTables(await readText(path, MAX_CONFIG_BYTES) ?? "", path));
}

/** @throws {CliError} Naming the line at fault. It never quotes the file, whose lines hold secrets. */
export function parseTables(text: string, path: string): Tables {
  const damaged = (line: number, reason: string): CliError =>
    new CliError(`Cannot read ${path}: line ${line} ${reason}`, {
      nextStep: "Correct that line in an editor. The file has not been changed.",
    });
  let document: Record<string, unknown>;
  try {
    document = parse(text, { integersAsBigInt: "asNeeded" });
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    const [summary = ""] = error.message.replace("Invalid TOML document: ", "").split("\n");
    const curly = /[“”‘’]/.test(text.split("\n")[error.line - 1] ?? "");
    throw damaged(error.line, `is not valid TOML (${curly ? 'it has curly quotes in place of "' : summary})`);
  }
  const stray = Object.keys(document).find((key) => !isTable(document[key]));
  if (stray === undefined) return document as Tables;
  const line = text.split("\n").findIndex((line) => line.replace(/^[\s["']+/, "").startsWith(stray)) + 1;
  throw damaged(line || 1, "is not part of a [profile] table, and Modal allows nothing else");
}

export function profilesOf(tables: Tables): Profile[] {
  const text = (value: unknown): string | undefined => typeof value === "string" && value.trim() || undefined;
  return Object.entries(tables).map(([name, table]) => ({
    name,
    active: table.active === true,
    tokenId: text(table.token_id),
    tokenSecret: text(table.token_secret),
    environment: text(table.environment),
    serverUrl: text(table.server_url),
  }));
}

/** @throws {CliError} If there is no profile of that name. */
export function namedProfile(profiles: readonly Profile[], name: string): Profile {
  const profile = profiles.find((profile) => profile.name === name);
  if (profile) return profile;
  const hint = didYouMean(name, profiles.map((profile) => profile.name));
  throw new CliError(`There is no profile named "${name.slice(0, 64)}"`, {
    nextStep: `${hint}See them with \`m-gpux account list\`, or add one with \`m-gpux account add\`.`,
  });
}

/** The one active profile, or the error that says why there is not exactly one. */
export function activeProfile(profiles: readonly Profile[]): Profile | CliError {
  const [first, ...others] = profiles.filter(({ active }) => active);
  if (first && others.length === 0) return first;
  const [only] = profiles;
  if (!only) return new CliError("No Modal account is set up", { nextStep: "Sign in with `m-gpux account add`." });
  // This is Modal's own rule, not a guess.
  if (profiles.length === 1 && only.name === "default") return only;
  const names = [first, ...others].map((profile) => `"${profile?.name}"`).join(", ");
  return new CliError(first ? `Several profiles are active: ${names}` : "No profile is active", {
    nextStep: "Choose one with `m-gpux account switch NAME`.",
  });
}

function isTable(value: unknown): boolean {
  return typeof value === "object" && !Array.isArray(value) && !(value instanceof Date);
}
