import { join } from "node:path";
import { usageError } from "../../lib/base/errors.ts";
import { readBytes, writeAtomic } from "../../lib/base/files.ts";
import { expandPath } from "../../lib/base/paths.ts";
import type { Context } from "../context.ts";

/** No file of an export is larger. */
const MAX_FILE_BYTES = 64 * 2 ** 20;

/** Writes the files of `--export`, and returns their paths. It asks before replacing one that holds something else. */
export async function writeExportFiles(ctx: Context, target: string, files: Record<string, string>): Promise<string[]> {
  if (!target.trim()) throw usageError("--export needs a folder", "Write it as --export ./exported.");
  const folder = expandPath(target);
  const changed: string[] = [];
  for (const [name, text] of Object.entries(files)) {
    const present = await readBytes(join(folder, name), MAX_FILE_BYTES);
    if (present && new TextDecoder().decode(present) !== text) changed.push(name);
  }
  if (changed.length > 0) await ctx.prompt.confirmOrThrow(`Replace ${changed.join(", ")} in ${folder}?`);
  for (const [name, text] of Object.entries(files)) await writeAtomic(join(folder, name), text);
  return Object.keys(files).map((name) => join(folder, name));
}
