import { Buffer } from "node:buffer";
import { formatAddress } from "./address.ts";
import type { Modal } from "./client.ts";
import { attempt, ModalError, orMissing } from "./errors.ts";
import { Creation, dateOf } from "./protocol.ts";
import { retrying } from "./retry.ts";
import { download } from "./storage.ts";

export interface Volume {
  id: string;
  name: string;
  version: 1 | 2;
}

export interface VolumeEntry {
  /** From the volume's root, with no leading slash. Check it before using it as a local path. */
  path: string;
  type: "file" | "directory" | "symlink" | "other";
  size: number;
  /** To the second. */
  modifiedAt: Date;
}

export interface VolumeFile {
  size: number;
  /** Downloads as it is read, and fails if the pieces do not add up to `size`. */
  chunks: AsyncIterable<Uint8Array>;
}

const PAGE_SIZE = 100;
const ENTRY_TYPES: Record<number, VolumeEntry["type"]> = { 1: "file", 2: "directory", 3: "symlink" };

export function findVolume(modal: Modal, name: string): Promise<Volume | undefined> {
  return attempt(modal, `look up the volume "${name}"`, () => orMissing(getOrCreate(modal, name, Creation.lookUp)));
}

/** Finds a volume of either version, or creates it as v1, since v2 is in beta. */
export async function ensureVolume(modal: Modal, name: string): Promise<Volume> {
  return await findVolume(modal, name) ??
    await attempt(modal, `create the volume "${name}"`, () => getOrCreate(modal, name, Creation.ifMissing, 1));
}

async function getOrCreate(modal: Modal, name: string, creation: 0 | 1, version?: 1): Promise<Volume> {
  const request = { deploymentName: name, environmentName: modal.environment, objectCreationType: creation, version };
  const { volumeId, metadata } = await modal.rpc.volumeGetOrCreate(request);
  return { id: volumeId, name, version: metadata?.version === 2 ? 2 : 1 };
}

/** Every named volume of the environment, by name. */
export async function listVolumes(modal: Modal): Promise<(Volume & { createdAt: Date | undefined })[]> {
  const volumes = [];
  for (let createdBefore = 0;;) {
    const request = { environmentName: modal.environment, pagination: { maxObjects: PAGE_SIZE, createdBefore } };
    const { items } = await attempt(modal, "list volumes", () => modal.rpc.volumeList(request));
    for (const { volumeId: id, label: name, metadata, createdAt } of items) {
      createdBefore = metadata?.creationInfo?.createdAt || createdAt;
      volumes.push({ id, name, version: metadata?.version === 2 ? 2 : 1, createdAt: dateOf(createdBefore) } as const);
    }
    if (items.length < PAGE_SIZE) return volumes.sort((a, b) => a.name.localeCompare(b.name));
  }
}

/** Deletes a file, a folder with all in it or, given an empty path, the volume itself. */
export async function removePath(modal: Modal, { id: volumeId, name, version }: Volume, path: string): Promise<void> {
  const remove = version === 2 ? modal.rpc.volumeRemoveFile2 : modal.rpc.volumeRemoveFile;
  await attempt<unknown>(
    modal,
    `remove "${formatAddress(name, path)}"`,
    () => path ? remove({ volumeId, path, recursive: true }) : modal.rpc.volumeDelete({ volumeId }),
  );
}

/** What a folder holds; nothing if it does not exist. No container is needed, here or below. */
export function listFiles(
  modal: Modal,
  volume: Volume,
  path: string,
  { recursive = false } = {},
): Promise<VolumeEntry[]> {
  const list = volume.version === 2 ? modal.rpc.volumeListFiles2 : modal.rpc.volumeListFiles;
  return attempt(modal, `list "${path}" on the volume "${volume.name}"`, async () => {
    const read = retrying(() => Array.fromAsync(list({ volumeId: volume.id, path, recursive })), modal.signal);
    return (await orMissing(read) ?? []).flatMap(({ entries }) => entries).map((entry) => ({
      path: entry.path.replace(/^\/+/, ""),
      type: ENTRY_TYPES[entry.type] ?? "other",
      size: entry.size,
      modifiedAt: new Date(entry.mtime * 1000),
    }));
  });
}

/** Opens a file of any size, to be read from byte `start`. Undefined if it does not exist. */
export async function readFile(
  modal: Modal,
  volume: Volume,
  path: string,
  { start = 0 } = {},
): Promise<VolumeFile | undefined> {
  const action = `read "${path}" from the volume "${volume.name}"`;
  const open = () => orMissing(modal.rpc.volumeGetFile2({ volumeId: volume.id, path, start }));
  const file = await attempt(modal, action, open);
  return file && { size: file.size, chunks: downloadBlocks(file, start, action, modal.signal) };
}

/** A whole small file. Undefined if it does not exist; one over `maxBytes` is refused before it is downloaded. */
export async function readBytes(
  modal: Modal,
  volume: Volume,
  path: string,
  maxBytes: number,
): Promise<Uint8Array | undefined> {
  const file = await readFile(modal, volume, path);
  if (file && file.size > maxBytes) {
    const reason = `it has ${file.size} bytes, and the limit is ${maxBytes}`;
    throw new ModalError("invalid", `Cannot read "${path}" from the volume "${volume.name}": ${reason}`);
  }
  return file && new Uint8Array(Buffer.concat(await Array.fromAsync(file.chunks)));
}

async function* downloadBlocks(
  { getUrls, size }: { getUrls: string[]; size: number },
  start: number,
  action: string,
  signal?: AbortSignal,
): AsyncGenerator<Uint8Array> {
  let received = start;
  for (const url of getUrls) {
    for await (const piece of download(url, signal)) {
      received += piece.length;
      yield piece;
    }
  }
  if (received !== size) {
    throw new ModalError("other", `Cannot ${action}: ${received} of its ${size} bytes arrived`, {
      nextStep: "Try again.",
    });
  }
}
