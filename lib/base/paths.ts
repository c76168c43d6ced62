import { join, resolve } from "node:path";
import { CliError } from "./errors.ts";

/** Where keys, plans, budgets and usage are kept. */
export function homeFolder(): string {
  const chosen = Deno.env.get("MGPUX_HOME");
  return chosen ? expandPath(chosen) : join(userFolder(), ".m-gpux");
}

/** Where things that can be downloaded again are kept. */
export function cacheFolder(): string {
  const chosen = Deno.env.get("MGPUX_CACHE");
  if (chosen) return expandPath(chosen);
  if (Deno.build.os === "darwin") return join(userFolder(), "Library", "Caches", "m-gpux");
  const base = Deno.env.get(Deno.build.os === "windows" ? "LOCALAPPDATA" : "XDG_CACHE_HOME");
  return join(base || join(userFolder(), ".cache"), "m-gpux");
}

export function userFolder(): string {
  const variable = Deno.build.os === "windows" ? "USERPROFILE" : "HOME";
  const folder = Deno.env.get(variable);
  if (folder) return folder;
  throw new CliError(`Cannot find your home folder: ${variable} is not set`, { nextStep: `Set ${variable}.` });
}

/** Makes a path absolute, and expands a leading `~`, which no shell has done for a prompt or a quoted variable. */
export function expandPath(path: string): string {
  return resolve(/^~(?:$|[\\/])/.test(path) ? userFolder() + path.slice(1) : path);
}
