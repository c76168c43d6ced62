import { Buffer } from "node:buffer";
import { join } from "node:path";
import { usageError } from "../../lib/base/errors.ts";
import { readBytes, writeAtomic } from "../../lib/base/files.ts";
import { expandPath } from "../../lib/base/paths.ts";
import { shellQuote } from "../../lib/base/quoting.ts";
import { RUNNER_FILE } from "../../templates/fill.ts";
import type { Context } from "../context.ts";

/** A file that is there and is larger than this, and than its replacement, is nothing of an export's. */
const MAX_FILE_BYTES = 64 * 2 ** 20;

/** What `--export` writes, and says. */
export interface Export {
  /** The content of each file, by path. */
  files: Record<string, string | Uint8Array>;
  /** What `--json` prints, given the paths that were written. */
  json(paths: string[]): object;
  /** A sentence on how to start it, given the quoted path of its script. */
  howToStart(script: string): string;
  warning?: string;
}

export async function writeExport(ctx: Context, target: string, exported: Export, summary: string[]): Promise<void> {
  const paths = await writeFiles(ctx, target, exported.files);
  ctx.io.result(exported.json(paths), () => paths.join("\n"));
  ctx.io.note(["", ...summary].join("\n"));
  ctx.io.success(exported.howToStart(shellQuote(join(target, RUNNER_FILE))));
  if (exported.warning) ctx.io.warn(exported.warning);
}

/** Returns their paths. It asks before replacing a file that holds something else. */
async function writeFiles(ctx: Context, target: string, files: Export["files"]): Promise<string[]> {
  if (!target.trim()) throw usageError("--export needs a folder", "Write it as --export ./exported.");
  const folder = expandPath(target);
  const changed: string[] = [];
  for (const [name, content] of Object.entries(files)) {
    const present = await readBytes(join(folder, name), Math.max(MAX_FILE_BYTES, content.length));
    if (present && !Buffer.from(content).equals(present)) changed.push(name);
  }
  if (changed.length > 0) await ctx.prompt.confirmOrThrow(`Replace ${changed.join(", ")} in ${folder}?`);
  for (const [name, content] of Object.entries(files)) await writeAtomic(join(folder, name), content);
  return Object.keys(files).map((name) => join(folder, name));
}
