/** Lets other commands find a running `serve local`. Each holds a lock beside its record, so a dead one shows as dead. */
import { join } from "node:path";
import { FormatError, parseVersionedFile } from "../../../proxy/formats/json.ts";
import { fileError, MAX_TEXT_BYTES, readBytes, writeAtomic } from "../../base/files.ts";

const FOLDER = "servers";
const VERSION = 1;

export interface LocalServer {
  url: string;
  /** As it was asked for; null for an upstream server's own choice. */
  model: string | null;
  /** Whether it was given the plain chat template. Such a model does not stop by itself. */
  baseModel: boolean;
  pid: number;
}

/** Makes this process's server known for as long as the result is held. */
export async function announceServer(home: string, server: Omit<LocalServer, "pid">): Promise<AsyncDisposable> {
  const stem = join(home, FOLDER, `${Date.now()}-${crypto.randomUUID().slice(0, 8)}`);
  let lock: Deno.FsFile;
  try {
    await Deno.mkdir(join(home, FOLDER), { recursive: true, mode: 0o700 });
    lock = await Deno.open(`${stem}.lock`, { write: true, createNew: true, mode: 0o600 });
    await lock.lock(true);
  } catch (error) {
    throw fileError("write", `${stem}.lock`, error);
  }
  await writeAtomic(`${stem}.json`, `${JSON.stringify({ version: VERSION, ...server, pid: Deno.pid })}\n`);
  return {
    [Symbol.asyncDispose](): Promise<void> {
      lock.close();
      return forget(stem);
    },
  };
}

/** The servers that run now, newest first. It uses no network, and removes the records of any that were killed. */
export async function findLocalServers(home: string): Promise<LocalServer[]> {
  const entries = await Array.fromAsync(Deno.readDir(join(home, FOLDER))).catch(() => []);
  const names = entries.map(({ name }) => name).filter((name) => name.endsWith(".json")).sort().reverse();
  const servers = await Promise.all(names.map(async (name) => {
    const stem = join(home, FOLDER, name.slice(0, -".json".length));
    return await isHeld(`${stem}.lock`) ? readRecord(`${stem}.json`) : void await forget(stem);
  }));
  return servers.filter((server) => server !== undefined);
}

async function isHeld(path: string): Promise<boolean> {
  using lock = await Deno.open(path).catch(() => undefined);
  return lock !== undefined && !await lock.tryLock(false);
}

async function readRecord(path: string): Promise<LocalServer | undefined> {
  try {
    const bytes = await readBytes(path) ?? new Uint8Array();
    const { url, model, baseModel, pid } = parseVersionedFile(bytes, VERSION, MAX_TEXT_BYTES);
    if (typeof url !== "string" || typeof pid !== "number") return undefined;
    return { url, model: typeof model === "string" ? model : null, baseModel: baseModel === true, pid };
  } catch (error) {
    // It may be from a later m-gpux, whose server can still be named with --url.
    if (error instanceof FormatError) return undefined;
    throw error;
  }
}

async function forget(stem: string): Promise<void> {
  for (const suffix of [".json", ".lock"]) await Deno.remove(stem + suffix).catch(() => {});
}
