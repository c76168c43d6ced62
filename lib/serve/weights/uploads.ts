/** Folders of this machine, on their way to a Volume. */
import { hash } from "node:crypto";
import { join } from "node:path";
import { CliError } from "../../base/errors.ts";
import { fileError } from "../../base/files.ts";
import { parseAddress } from "../../modal/address.ts";
import type { Modal } from "../../modal/client.ts";
import { uploadFolder } from "../../modal/folder_upload.ts";
import { localStamp, type TransferWatch } from "../../modal/transfer_record.ts";
import { ensureVolume } from "../../modal/volumes.ts";
import { UPLOADS_VOLUME } from "../../models/cache.ts";
import { loadedFiles, readCheckpoint } from "../../models/metadata/checkpoint.ts";
import { openFolder } from "../../models/metadata/folder.ts";
import { onVolume, shortName } from "../../models/metadata/location.ts";
import type { Source } from "../../models/metadata/source.ts";

export interface Upload {
  /** As the user wrote it. */
  name: string;
  folder: string;
  /** Paths from the folder. */
  files: string[];
  bytes: number;
  /** `volume:NAME/PATH`. Each state of a folder has its own, so an upload never changes what is being served. */
  place: string;
}

/** @param loaded The files that vLLM reads. Left out for a folder that is sent though it failed its checks. */
export async function planUpload(name: string, folder: string, loaded?: string[]): Promise<Upload> {
  const files = loaded ?? await guessFiles(await openFolder(folder, name));
  const infos = await Promise.all(
    files.map((file) => Deno.stat(join(folder, file)).catch((error) => Promise.reject(fileError("read", name, error)))),
  );
  const stamp = hash("sha256", JSON.stringify([folder, files, infos.map(localStamp)]), "hex").slice(0, 12);
  const path = `${shortName(name)}-${stamp}/${shortName(name)}`;
  const bytes = infos.reduce((sum, { size }) => sum + size, 0);
  return { name, folder, files, bytes, place: onVolume({ name: UPLOADS_VOLUME, path }) };
}

async function guessFiles(source: Source): Promise<string[]> {
  return loadedFiles(await readCheckpoint(source).catch(() => ({ source, weights: [] })), new Map());
}

/** Sends what is not there yet. @throws {CliError} If the folder is no longer the one that was checked. */
export async function sendUpload(
  modal: Modal,
  { name, folder, files, place }: Upload,
  options: TransferWatch & { home: string },
): Promise<void> {
  const route = { local: folder, volume: await ensureVolume(modal, UPLOADS_VOLUME), remote: parseAddress(place).path };
  const wanted = new Set(files.flatMap((file) => file.split("/")));
  const leaveOut = (entry: string): string | undefined => wanted.has(entry) ? undefined : "vLLM does not load it";
  const { copied, unchanged } = await uploadFolder(modal, route, { ...options, overwrite: true, leaveOut });
  if (copied + unchanged >= files.length && (await planUpload(name, folder, files)).place === place) return;
  throw new CliError(`${name} changed while it was being uploaded, or part of it is behind a link to a folder`, {
    nextStep: "Let whatever writes to it finish, and deploy again.",
  });
}
