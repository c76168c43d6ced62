import { join } from "node:path";
import { CliError } from "../../base/errors.ts";
import { fileError } from "../../base/files.ts";
import { isExcluded, marksEnvironment } from "./exclusions.ts";
import { IGNORE_FILES, IgnoreRules } from "./ignore_rules.ts";

/** Half of what a volume can hold, which leaves room for its folders and for outputs. */
export const MAX_FILES = 250_000;

export interface LocalFile {
  /** From the folder, with forward slashes. */
  path: string;
  size: number;
  modifiedMs: number;
  executable: boolean;
}

/** Something that the user may expect to be copied, and why it is not. */
export interface Skipped {
  path: string;
  reason: string;
}

export interface Scan {
  folder: string;
  files: LocalFile[];
  bytes: number;
  skipped: Skipped[];
}

/** Lists the files of a folder that belong on its volume. Links are never followed. */
export async function scanFolder(folder: string, maxFiles = MAX_FILES): Promise<Scan> {
  const scan: Scan = { folder, files: [], bytes: 0, skipped: [] };

  async function visit(prefix: string, inherited: IgnoreRules): Promise<void> {
    const entries = readFolder(scan, prefix);
    if (prefix && entries.some(({ name }) => marksEnvironment(name))) return;
    const ignoreFiles = IGNORE_FILES.filter((file) => entries.some(({ name }) => name === file));
    const rules = await inherited.with(join(folder, prefix), ignoreFiles);
    for (const { name, isDirectory } of entries) {
      if (isExcluded(name) || rules.ignores(isDirectory ? `${name}/` : name)) continue;
      if (isDirectory) await visit(`${prefix}${name}/`, rules.inside(name));
      else addFile(scan, prefix + name);
      if (scan.files.length > maxFiles) throw tooMany(folder, maxFiles);
    }
  }

  await visit("", await IgnoreRules.above(folder));
  return scan;
}

function readFolder({ folder, skipped }: Scan, prefix: string): Deno.DirEntry[] {
  try {
    return [...Deno.readDirSync(join(folder, prefix))].sort((a, b) => a.name < b.name ? -1 : 1);
  } catch (error) {
    if (!prefix) throw fileError("read", folder, error);
    skipped.push({ path: prefix, reason: "it cannot be read" });
    return [];
  }
}

function addFile(scan: Scan, path: string): void {
  let info: Deno.FileInfo;
  try {
    info = Deno.lstatSync(join(scan.folder, path));
  } catch {
    return void scan.skipped.push({ path, reason: "it cannot be read, or its name is not UTF-8" });
  }
  if (!info.isFile) {
    return void scan.skipped.push({ path, reason: info.isSymlink ? "it is a link" : "it is not a regular file" });
  }
  // Windows has no such bit, and a script that cannot be run is the greater harm.
  const executable = Deno.build.os === "windows" || ((info.mode ?? 0) & 0o100) !== 0;
  scan.files.push({ path, size: info.size, modifiedMs: info.mtime?.getTime() ?? 0, executable });
  scan.bytes += info.size;
}

function tooMany(folder: string, maxFiles: number): CliError {
  return new CliError(`Cannot upload ${folder}: it has more than ${maxFiles.toLocaleString("en")} files`, {
    nextStep: "List what the GPU does not need in .mgpuxignore, or pack the data into archives.",
  });
}
