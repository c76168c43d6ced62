import { CliError } from "../base/errors.ts";
import { didYouMean } from "../base/suggest.ts";
import type { Address } from "../modal/address.ts";
import type { Modal } from "../modal/client.ts";
import { findVolume, listFiles, listVolumes, type Volume, type VolumeEntry } from "../modal/volumes.ts";
import { partPaths } from "./purposes.ts";

/** An address that exists. */
export interface Place {
  volume: Volume;
  path: string;
  /** Undefined for the whole volume. */
  entry?: VolumeEntry;
}

/** @throws {CliError} If there is no such volume or path. */
export async function locate(modal: Modal, { name, path }: Address): Promise<Place> {
  const volume = await findVolume(modal, name);
  if (!volume) {
    const hint = didYouMean(name, (await listVolumes(modal)).map((each) => each.name));
    throw new CliError(`There is no volume "${name}" in "${modal.profile}"`, {
      nextStep: `${hint}See them all with \`m-gpux storage list\`, and check --profile and --env.`,
    });
  }
  if (!path) return { volume, path };
  for (const candidate of [path, ...partPaths(name, path)]) {
    const entry = await entryAt(modal, volume, candidate);
    if (entry) return { volume, path: candidate, entry };
  }
  throw new CliError(`The volume "${name}" has no "${path}"`, {
    nextStep: `See what it holds with \`m-gpux storage list ${name}\`.`,
  });
}

/** Asks the folder above, since listing a path does not tell an empty folder from a missing one. */
export async function entryAt(modal: Modal, volume: Volume, path: string): Promise<VolumeEntry | undefined> {
  const parent = path.slice(0, Math.max(0, path.lastIndexOf("/")));
  return (await listFiles(modal, volume, parent || "/")).find((entry) => entry.path === path);
}

/** Everything at a place and below it. */
export function entriesOf(modal: Modal, { volume, path, entry }: Place): Promise<VolumeEntry[]> {
  if (entry && entry.type !== "directory") return Promise.resolve([entry]);
  return listFiles(modal, volume, path || "/", { recursive: true });
}

/** Whether `path` is `folder` or lies in it. An empty `folder` is the whole volume. */
export function isWithin(path: string, folder: string): boolean {
  return folder === "" || `${path}/`.startsWith(`${folder}/`);
}
