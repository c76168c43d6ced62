import { mapLimited } from "../base/waiting.ts";
import type { Modal } from "../modal/client.ts";
import { ModalError } from "../modal/errors.ts";
import { listVolumes, type VolumeEntry } from "../modal/volumes.ts";
import { entriesOf, type Place } from "./address.ts";
import { type Part, partOf, purposeOf } from "./purposes.ts";

const PARALLEL_VOLUMES = 4;

export interface Size {
  bytes: number;
  files: number;
  /** When its newest file was written. */
  modifiedAt: Date | null;
}

/** A volume, as `storage list` shows it. One that could not be read has an `error`, and `null` for its size. */
export interface VolumeRow {
  name: string;
  bytes: number | null;
  files: number | null;
  modifiedAt: Date | null;
  createdAt: Date | null;
  belongsTo: string | null;
  parts: (Part & Size)[];
  error?: string;
}

/** A file or folder of a volume. A folder's size is that of all in it. */
export interface EntryRow extends Size {
  name: string;
  path: string;
  type: VolumeEntry["type"];
}

/** Modal gives no total, so each volume's files are listed and added up. `here` is the current folder. */
export async function measureVolumes(modal: Modal, here: string): Promise<VolumeRow[]> {
  return await mapLimited(await listVolumes(modal), PARALLEL_VOLUMES, async (volume) => {
    const { name, createdAt = null } = volume;
    const about = { createdAt, belongsTo: purposeOf(name, here)?.belongsTo ?? null };
    try {
      const entries = await entriesOf(modal, { volume, path: "" });
      return { name, ...sizeOf(entries), ...about, parts: partsOf(name, entries) };
    } catch (error) {
      if (!(error instanceof ModalError)) throw error;
      return { name, bytes: null, files: null, modifiedAt: null, ...about, parts: [], error: error.message };
    }
  });
}

/** What a folder holds directly, or the one file that the place is. */
export async function measureFolder(modal: Modal, place: Place): Promise<EntryRow[]> {
  const entries = await entriesOf(modal, place);
  const isFolder = (place.entry?.type ?? "directory") === "directory";
  const depth = place.path.split("/").filter(Boolean).length + Number(isFolder);
  const groups = Map.groupBy(entries, ({ path }) => path.split("/", depth).join("/"));
  return [...groups].filter(([path]) => !isFolder || path !== place.path).map(([path, inside]) => ({
    name: path.slice(path.lastIndexOf("/") + 1),
    path,
    type: inside.find((entry) => entry.path === path)?.type ?? "directory",
    ...sizeOf(inside),
  })).sort((a, b) => a.name.localeCompare(b.name));
}

/** Links are left out: Hugging Face's cache has one for each file that it holds. */
export function sizeOf(entries: VolumeEntry[]): Size {
  const files = entries.filter(({ type }) => type === "file");
  const newest = files.reduce((latest, { modifiedAt }) => Math.max(latest, modifiedAt.getTime()), 0);
  const bytes = files.reduce((sum, { size }) => sum + size, 0);
  return { bytes, files: files.length, modifiedAt: newest ? new Date(newest) : null };
}

/** Largest first. */
export function partsOf(volume: string, entries: VolumeEntry[]): (Part & Size)[] {
  return [...Map.groupBy(entries, ({ path }) => partOf(volume, path)?.path)].flatMap(([path, inside]) => {
    const part = path && partOf(volume, path);
    return part ? [{ ...part, ...sizeOf(inside) }] : [];
  }).sort((a, b) => b.bytes - a.bytes);
}
