// Where a remote path may be written. Anything that ran in the sandbox may have chosen the name.

import { join } from "node:path";

const WINDOWS_DEVICE = /^(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[\d¹²³]) *(\.|$)/i;
// deno-lint-ignore no-control-regex
const NOT_ON_WINDOWS = /[\x00-\x1f<>:"\\|?*]|[. ]$|^git~\d+$/i;
/** HFS+ overlooks these, so that a name with one of them can stand for `.git`. */
const INVISIBLE_ON_MACOS =
  /^[\u200c-\u200f\u202a-\u202e\u206a-\u206f\ufeff]|^\..*[\u200c-\u200f\u202a-\u202e\u206a-\u206f\ufeff]/;

/** Why a path from a volume cannot be used as a local one, if it cannot. */
export function nameProblem(path: string, os: typeof Deno.build.os = Deno.build.os): string | undefined {
  const names = path.split("/");
  if (path.includes("\0") || names.some((name) => ["", ".", ".."].includes(name))) return "it leads outside the folder";
  if (!path.isWellFormed()) return "its name is not UTF-8";
  if (os === "windows" && names.some((name) => NOT_ON_WINDOWS.test(name) || WINDOWS_DEVICE.test(name))) {
    return "Windows does not allow its name";
  }
  if (os === "darwin" && names.some((name) => INVISIBLE_ON_MACOS.test(name))) return "its name has hidden characters";
}

/** What stands in the way of a file at `path` in `folder`, if anything. Writing through a link could leave it. */
export function obstacle(folder: string, path: string): string | undefined {
  for (const part of [...parentsOf(path), path]) {
    const info = lookAt(join(folder, part));
    if (!info) return undefined;
    if (info.isSymlink) return `"${part}" is a link here`;
    if (part === path ? !info.isFile : !info.isDirectory) {
      return `"${part}" is not a ${part === path ? "file" : "folder"} here`;
    }
  }
}

/** Undefined if nothing is there. */
export function lookAt(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.lstatSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  }
}

/** Unlike `lookAt`, it follows links, and never fails. */
export function isFile(path: string): boolean {
  try {
    return Deno.statSync(path).isFile;
  } catch {
    return false;
  }
}

/** The folders that hold `path`, outermost first. */
export function parentsOf(path: string): string[] {
  const parents: string[] = [];
  for (let end = path.indexOf("/"); end >= 0; end = path.indexOf("/", end + 1)) parents.push(path.slice(0, end));
  return parents;
}
