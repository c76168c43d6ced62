// A pull keeps the files that it replaces: the new one may be half of a file, from a script that was killed saving it.

import { dirname, join } from "node:path";
import { OWN_FOLDER } from "./exclusions.ts";

export const REPLACED_FOLDER = `${OWN_FOLDER}/replaced`;
/** The last few pulls are kept whatever their size and age. Earlier ones go when they pass either limit. */
export const KEPT = { pulls: 3, days: 14, bytes: 10 * 2 ** 30 };

const STAMP = /^(\d{4}-\d\d-\d\dT\d\d)-(\d\d)-(\d\d\.\d{3}Z)$/;

/** A time as a folder's name, on any system. */
export function stampOf(time: Date): string {
  return time.toISOString().replaceAll(":", "-");
}

/** Gives a file a second name, `copy`, so that it outlives its replacement. Both paths are from `folder`. */
export function keepCopy(folder: string, path: string, copy: string): void {
  const [source, target] = [join(folder, path), join(folder, copy)];
  Deno.mkdirSync(dirname(target), { recursive: true });
  const gitignore = join(folder, REPLACED_FOLDER, ".gitignore");
  try {
    Deno.writeTextFileSync(gitignore, "*\n", { createNew: true });
  } catch (error) {
    if (!(error instanceof Deno.errors.AlreadyExists)) throw error;
  }
  try {
    Deno.linkSync(source, target);
  } catch {
    // Not every disk has hard links.
    Deno.copyFileSync(source, target);
  }
}

/** Removes the copies that are past `KEPT`, oldest first. */
export async function dropOldCopies(folder: string, now: Date, kept = KEPT): Promise<void> {
  const root = join(folder, REPLACED_FOLDER);
  const pulls = [...Deno.readDirSync(root)].filter(({ name, isDirectory }) => isDirectory && STAMP.test(name))
    .map(({ name }) => name).sort().reverse();
  let bytes = 0;
  for (const [index, name] of pulls.entries()) {
    bytes += sizeOf(join(root, name));
    const days = (now.getTime() - Date.parse(name.replace(STAMP, "$1:$2:$3"))) / 86_400_000;
    if (index >= kept.pulls && (bytes > kept.bytes || days > kept.days)) {
      await Deno.remove(join(root, name), { recursive: true });
    }
  }
}

function sizeOf(path: string): number {
  const info = Deno.lstatSync(path);
  if (!info.isDirectory) return info.size;
  return [...Deno.readDirSync(path)].reduce((sum, { name }) => sum + sizeOf(join(path, name)), 0);
}
