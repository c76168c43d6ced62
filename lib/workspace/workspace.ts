import { basename } from "node:path";
import type { Modal } from "../modal/client.ts";
import { listFiles, type Volume, type VolumeEntry } from "../modal/volumes.ts";
import { shortHash } from "./hash.ts";
import { Ledger } from "./ledger.ts";

/** A local folder, paired with the volume that holds its remote copy. */
export interface Workspace {
  modal: Modal;
  folder: string;
  volume: Volume;
  ledger: Ledger;
}

export async function openWorkspace(modal: Modal, home: string, folder: string, volume: Volume): Promise<Workspace> {
  return { modal, folder, volume, ledger: await Ledger.open(home, folder, volume) };
}

export async function listRemote({ modal, volume }: Workspace): Promise<Map<string, VolumeEntry>> {
  return new Map((await listFiles(modal, volume, "/", { recursive: true })).map((entry) => [entry.path, entry]));
}

/** The volume of a folder, unless the plan names one. */
export function defaultVolumeName(folder: string): string {
  return `m-gpux-files-${slugOf(folder)}-${shortHash(folder, 8)}`;
}

/** A folder's name in the letters that Modal allows. */
export function slugOf(folder: string): string {
  const words = basename(folder).normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase().match(/[a-z\d]+/g);
  return words?.join("-").slice(0, 24).replace(/-$/, "") ?? "folder";
}

/** The folders that hold `path`, outermost first. */
export function parentsOf(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}
