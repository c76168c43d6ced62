import { z } from "zod";
import type { Modal } from "../../modal/client.ts";
import { type Upload, writeFiles } from "../../modal/volume_writes.ts";
import { listFiles, readBytes, readFile, type Volume, type VolumeEntry, type VolumeFile } from "../../modal/volumes.ts";
import { OWN_FOLDER } from "./exclusions.ts";
import { SyncRecord } from "./sync_record.ts";

/** A listing of a volume has no modes, so the supervisor writes this as it ends. */
const EXECUTABLES = `${OWN_FOLDER}/executables.json`;
const MAX_EXECUTABLES_BYTES = 64 * 1024 * 1024;

/** A local folder, paired with the volume that holds its remote copy. */
export interface Workspace {
  modal: Modal;
  folder: string;
  volume: Volume;
  synced: SyncRecord;
  /** The files as a running session has them, if they are to be reached through it and not through the volume. */
  live?: Remote;
}

export type Listing = Map<string, VolumeEntry>;

/** A way to the remote copy. */
export interface Remote {
  list(): Promise<Listing>;
  /** Those of the listed files that are known to be executable. */
  executables(listing: Listing): Promise<string[]>;
  /** Undefined if the file has gone. Its chunks must be read to their end. */
  read(path: string): Promise<Pick<VolumeFile, "chunks"> | undefined>;
  /** The SHA-256 of each file, without downloading it. Only a running session can tell. */
  hashes?(paths: string[]): Promise<Map<string, string>>;
  write(uploads: Upload[], onProgress?: (bytes: number) => void): Promise<void>;
}

export async function openWorkspace(modal: Modal, home: string, folder: string, volume: Volume): Promise<Workspace> {
  return { modal, folder, volume, synced: await SyncRecord.open(home, folder, volume) };
}

export function remoteOf({ modal, volume, live }: Workspace): Remote {
  return live ?? {
    list: async () => listingOf(await listFiles(modal, volume, "/", { recursive: true })),
    async executables(listing) {
      const writtenAt = listing.get(EXECUTABLES)?.modifiedAt;
      if (!writtenAt) return [];
      const paths = parsePaths(await readBytes(modal, volume, EXECUTABLES, MAX_EXECUTABLES_BYTES));
      return paths.filter((path) => (listing.get(path)?.modifiedAt ?? Infinity) <= writtenAt);
    },
    read: (path) => readFile(modal, volume, path),
    write: (uploads, onProgress) => writeFiles(modal, volume, uploads, { onProgress }),
  };
}

export function listingOf(entries: VolumeEntry[]): Listing {
  return new Map(entries.map((entry) => [entry.path, entry]));
}

/** The list is on the user's volume, so it may be damaged. That must not keep the files from coming home. */
function parsePaths(bytes: Uint8Array | undefined): string[] {
  try {
    return z.array(z.string()).parse(JSON.parse(new TextDecoder().decode(bytes)));
  } catch {
    return [];
  }
}
