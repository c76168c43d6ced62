import { dirname, join } from "node:path";
import { checkSize } from "./formats/json.ts";

/** Replaces a file so that a reader, or a crash, finds the old content or the new. */
export async function writeJson(path: string, value: unknown): Promise<void> {
  const temporary = `${path}.tmp`;
  await Deno.mkdir(dirname(path), { recursive: true, mode: 0o700 });
  await Deno.writeTextFile(temporary, `${JSON.stringify(value)}\n`, { mode: 0o600 });
  {
    using file = await Deno.open(temporary, { write: true });
    await file.syncData();
  }
  await Deno.rename(temporary, path);
}

/** @throws {FormatError} Without reading it, if the file is over `maxBytes`. */
export async function readLimited(path: string, maxBytes: number): Promise<Uint8Array> {
  checkSize((await Deno.stat(path)).size, maxBytes);
  return await Deno.readFile(path);
}

export interface ListedFile {
  path: string;
  size: number;
  modifiedMs: number;
}

/** The `.json` files of a folder, which need not exist. */
export async function listJsonFiles(folder: string): Promise<ListedFile[]> {
  const files: ListedFile[] = [];
  for (const { name } of await Array.fromAsync(Deno.readDir(folder)).catch(orMissing([]))) {
    const path = join(folder, name);
    const info = name.endsWith(".json") && await Deno.stat(path).catch(orMissing(undefined));
    if (info && info.isFile) files.push({ path, size: info.size, modifiedMs: info.mtime?.getTime() ?? Date.now() });
  }
  return files;
}

/** A rejection handler that gives `fallback` for a file that is not there. */
export function orMissing<T>(fallback: T): (error: unknown) => T {
  return (error) => {
    if (error instanceof Deno.errors.NotFound) return fallback;
    throw error;
  };
}
