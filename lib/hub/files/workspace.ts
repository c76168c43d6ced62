import type { Modal } from "../../modal/client.ts";
import { listFiles, type Volume, type VolumeEntry } from "../../modal/volumes.ts";
import { SyncRecord } from "./sync_record.ts";

/** A local folder, paired with the volume that holds its remote copy. */
export interface Workspace {
  modal: Modal;
  folder: string;
  volume: Volume;
  synced: SyncRecord;
}

export async function openWorkspace(modal: Modal, home: string, folder: string, volume: Volume): Promise<Workspace> {
  return { modal, folder, volume, synced: await SyncRecord.open(home, folder, volume) };
}

export async function listRemote({ modal, volume }: Workspace): Promise<Map<string, VolumeEntry>> {
  return new Map((await listFiles(modal, volume, "/", { recursive: true })).map((entry) => [entry.path, entry]));
}

/** The folders that hold `path`, outermost first. */
export function parentsOf(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}
