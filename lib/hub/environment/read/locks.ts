// Projects whose versions uv.lock or Poetry decides.

import { posix } from "node:path";
import { normalName } from "../requirement.ts";
import type { Manifest } from "./manifest.ts";
import { addArchives, manifestIn } from "./project.ts";
import { type Reading, unreadable } from "./reading.ts";
import { copyForBuild, copyManifest } from "./skeleton.ts";
import { at, parseToml, tableAt, textsAt } from "./toml.ts";

const MAX_LOCK_BYTES = 32 * 2 ** 20;

/** Passes on uv.lock or poetry.lock, with what its tool looks at to see whether it is up to date. */
export async function readLock(reading: Reading, file: string): Promise<void> {
  const text = await reading.source(file, MAX_LOCK_BYTES);
  const lock = parseToml(text, file);
  if (!(file === "uv.lock" ? lock.version : lock.metadata)) {
    throw unreadable(file, "it is not a lock file", "Make it again");
  }
  reading.files[file] = text;
  for (const entry of [lock.package].flat()) {
    const [name, version] = [at(entry, "name"), at(entry, "version")];
    if (typeof name === "string" && typeof version === "string") reading.locked.set(normalName(name), version);
    const paths = ["editable", "directory", "virtual", "path", "url"].flatMap((kind) => textsAt(entry, "source", kind));
    for (const path of paths.map((each) => posix.join(each, "."))) await showLocal(reading, path, file);
  }
}

/** Poetry would otherwise insist on a name, a version and authors, which play no part in its choice of packages. */
export function preparePoetry(reading: Reading, manifest: Manifest): void {
  reading.resolver = "poetry";
  copyManifest(reading, manifest, {
    poetry: { ...tableAt(manifest.document, "tool", "poetry"), "package-mode": false },
  });
}

async function showLocal(reading: Reading, path: string, lock: string): Promise<void> {
  if (path === "." || reading.below(path).length === 0) return;
  if (reading.has(path)) return void addArchives(reading, path, lock);
  const manifest = await manifestIn(reading, path);
  if (manifest) copyManifest(reading, manifest);
  if (!manifest?.isStatic) await copyForBuild(reading, path);
}
