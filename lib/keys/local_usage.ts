import { join } from "node:path";
import { MAX_USAGE_FILE_BYTES, parseUsageFile, USAGE_FOLDER, type UsageFile } from "../../proxy/formats/usage.ts";
import type { CliError } from "../base/errors.ts";
import { fileError, readBytes } from "../base/files.ts";
import { mapLimited } from "../base/waiting.ts";

const FILES_AT_ONCE = 4;

/** What every run of `serve local` has counted. A file that cannot be read is reported, and the others still count. */
export async function readLocalUsage(home: string): Promise<{ files: UsageFile[]; damaged: CliError[] }> {
  const folder = join(home, USAGE_FOLDER);
  const entries = await Array.fromAsync(Deno.readDir(folder)).catch((error: unknown) => {
    if (error instanceof Deno.errors.NotFound) return [];
    throw fileError("read", folder, error);
  });
  const files: UsageFile[] = [];
  const damaged: CliError[] = [];
  await mapLimited(entries.filter(({ name }) => name.endsWith(".json")), FILES_AT_ONCE, async ({ name }) => {
    const path = join(folder, name);
    try {
      const bytes = await readBytes(path, MAX_USAGE_FILE_BYTES);
      if (bytes) files.push(parseUsageFile(bytes));
    } catch (error) {
      damaged.push(fileError("read", path, error));
    }
  });
  return { files, damaged };
}
