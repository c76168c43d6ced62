import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { join } from "node:path";
import { readBytes, withLock, writeAtomic } from "../base/files.ts";
import type { Modal } from "./client.ts";
import { bytesOf } from "./content.ts";
import { readFile, type Volume, type VolumeEntry } from "./volumes.ts";

const VERSION = 1;

/** The two ends of a transfer. Both are files, or both are folders. */
export interface Route {
  /** An absolute path on this machine. */
  local: string;
  volume: Volume;
  /** From the volume's root, with no slash at either end. Empty for the root. */
  remote: string;
}

export interface TransferWatch {
  /** Receives how much there is to copy, if there is anything. */
  onStart?: (files: number, bytes: number) => void;
  onProgress?: (bytes: number) => void;
}

/** What a transfer did. Paths are the volume's. */
export interface Transferred {
  copied: number;
  /** The size of the files that were copied. */
  bytes: number;
  /** How many files were there already. */
  unchanged: number;
  /** Files that the receiving side has in a version of its own, which was kept. */
  conflicts: string[];
  skipped: { path: string; reason: string }[];
  /** How many of the skipped files should have been copied: something was in the way, or they changed meanwhile. */
  missed: number;
}

/** The stamps of a file's two copies when they were last the same. */
export interface Seen {
  local?: string;
  remote?: string;
  /** The stamp of the source of a copy that has begun and not ended. */
  begun?: string;
}

/** By the path on the volume. */
export interface TransferRecord {
  files: Map<string, Seen>;
  save(): Promise<void>;
}

/**
 * Runs `work` with what earlier transfers along this route have seen, while no other command uses the route. The record
 * only saves time: without it, files are compared by their content.
 */
export function withRecord<T>(home: string, route: Route, work: (record: TransferRecord) => Promise<T>): Promise<T> {
  const name = createHash("sha256").update(`${route.volume.id}\0${route.remote}\0${route.local}`).digest("hex");
  const path = join(home, "transfers", `${name.slice(0, 24)}.json`);
  return withLock(path, async () => {
    const files = await read(path);
    const save = (): Promise<void> => writeAtomic(path, JSON.stringify({ version: VERSION, files: [...files] }));
    try {
      return await work({ files, save });
    } finally {
      await save();
    }
  });
}

/** Changes whenever the file does. */
export function localStamp({ size, mtime }: Deno.FileInfo): string {
  return `${size}@${mtime?.getTime()}`;
}

export function remoteStamp({ size, modifiedAt }: VolumeEntry): string {
  return `${size}@${modifiedAt.getTime()}`;
}

/** Compares two files of one size, and stops downloading at the first difference. */
export async function sameContent(modal: Modal, { local, volume, remote }: Route, size: number): Promise<boolean> {
  const file = await readFile(modal, volume, remote);
  if (file?.size !== size) return false;
  let start = 0;
  for await (const theirs of file.chunks) {
    if (Buffer.compare(await bytesOf(local, start, theirs.length), theirs) !== 0) return false;
    start += theirs.length;
  }
  return true;
}

async function read(path: string): Promise<Map<string, Seen>> {
  try {
    const { version, files } = JSON.parse(
      new TextDecoder().decode(await readBytes(path, (await Deno.stat(path)).size)),
    );
    return new Map(version === VERSION ? files : []);
  } catch {
    return new Map();
  }
}
