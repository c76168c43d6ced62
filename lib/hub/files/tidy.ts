// What an upload cannot do to a volume: move a file, or make an empty folder. The session's supervisor does it.

import { join } from "node:path";
import { setupPath } from "../session/paths.ts";
import { isCode, OWN_FOLDER } from "./exclusions.ts";
import { lookAt } from "./landing.ts";
import { stampOf } from "./replaced.ts";
import type { Scan } from "./scan.ts";
import { type Listing, remoteOf, type Workspace } from "./workspace.ts";

/** As templates/hub/supervisor/workspace.py takes it. */
export interface Tidying {
  /** Files to be moved under `aside`. */
  setAside: string[];
  aside: string;
  /** Folders to be made afterwards. */
  folders: string[];
}

/** Code that was deleted here is set aside, or it could still be imported. Other such files are `kept` unless `prune`. */
export function planTidying(
  { synced }: Workspace,
  scan: Scan,
  listing: Listing,
  { prune }: { prune: boolean },
): { tidying: Tidying; kept: string[] } {
  const here = new Set(scan.files.map(({ path }) => path));
  const unlisted = [...listing.values()].filter(({ path, type }) =>
    type === "file" && !here.has(path) && synced.get(path)
  )
    .map(({ path }) => path);
  // A disk that ignores case still finds `Model.py` after it has become `model.py`.
  const spellings = new Set(unlisted.length > 0 ? [...here].map(loosely) : []);
  const deleted = unlisted.filter((path) => spellings.has(loosely(path)) || isGone(join(scan.folder, path)));
  const runs = (path: string): boolean =>
    isCode(path) || (Deno.build.os !== "windows" && !!synced.get(path)?.executable);
  const setAside = deleted.filter((path) => prune || runs(path));
  const folders = scan.emptyFolders.filter((path) => setAside.length > 0 || !listing.has(path.slice(0, -1)));
  return {
    tidying: { setAside, aside: `${OWN_FOLDER}/set-aside/${stampOf(new Date())}`, folders },
    kept: deleted.filter((path) => !prune && !runs(path)),
  };
}

export function isNeeded({ setAside, folders }: Tidying): boolean {
  return setAside.length + folders.length > 0;
}

/** Leaves the work on the volume, for the session of that name to do before anything else. */
export async function leaveTidying(workspace: Workspace, session: string, tidying: Tidying): Promise<void> {
  const source = new TextEncoder().encode(JSON.stringify(tidying));
  if (isNeeded(tidying)) await remoteOf(workspace).write([{ path: setupPath(session), source }]);
}

function loosely(path: string): string {
  return path.normalize().toLowerCase();
}

function isGone(path: string): boolean {
  try {
    return lookAt(path)?.isDirectory ?? true;
  } catch (error) {
    return error instanceof Deno.errors.NotADirectory;
  }
}
