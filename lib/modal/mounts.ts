import { mapLimited, pollUntil } from "../base/waiting.ts";
import type { Modal } from "./client.ts";
import { bytesOf, DEFAULT_MODE, digestOf, type Upload } from "./content.ts";
import { attempt, ModalError } from "./errors.ts";
import { Creation, Namespace } from "./protocol.ts";
import { type TransferOptions, uploadBlob } from "./storage.ts";

/** A file that Modal holds, named by the hash of its content. */
export interface StoredFile {
  filename: string;
  sha256Hex: string;
  mode: number;
}

/** The release of Modal's container runtime that starts our Functions. The tests install and boot the same one. */
export const RUNTIME_VERSION = "1.6.4";

/** From this size up, a content goes to object storage. */
const BLOB_BYTES = 4 * 1024 * 1024;
const CHECK_TIMEOUT_MS = 10 * 60_000;
const PARALLEL_READS = 8;
const PARALLEL_UPLOADS = 16;

/** Makes a mount that lives as long as the app, and returns its id. Each `path` is absolute. */
export function createMount(modal: Modal, appId: string, uploads: Upload[]): Promise<string> {
  return attempt(modal, "upload files", async () => {
    const files = await storeFiles(modal, uploads, {});
    return (await modal.rpc.mountGetOrCreate({ appId, files, objectCreationType: Creation.ownedByApp })).mountId;
  });
}

/** The id of a mount that Modal publishes, such as a Python. */
export async function globalMount(modal: Modal, name: string): Promise<string> {
  const request = { deploymentName: name, namespace: Namespace.global };
  return (await attempt(modal, `look up Modal's "${name}"`, () => modal.rpc.mountGetOrCreate(request))).mountId;
}

export function runtimeMount(modal: Modal): Promise<string> {
  return globalMount(modal, `modal-client-mount-${RUNTIME_VERSION}`);
}

/** Sends the contents that the workspace does not hold yet. Mounts and v1 volumes are both made of these. */
export async function storeFiles(modal: Modal, uploads: Upload[], options: TransferOptions): Promise<StoredFile[]> {
  const { onProgress } = options;
  const files = await mapLimited(
    uploads,
    PARALLEL_READS,
    async (upload) => ({ ...upload, digest: await digestOf(upload.source, modal.signal) }),
  );
  const sha256HexHashes = [...new Set(files.map(({ digest }) => digest.sha256Hex))];
  const reply = await modal.rpc.mountBatchedCheckExistence({ sha256HexHashes });
  const missing = new Set(reply.missingSha256HexHashes);

  await mapLimited(files, PARALLEL_UPLOADS, async ({ path, source, digest }) => {
    const { sha256Hex, size } = digest;
    if (!missing.delete(sha256Hex)) return onProgress?.(size);
    const content = size < BLOB_BYTES
      ? { data: await bytesOf(source, 0, size) }
      : { dataBlobId: await uploadBlob(modal, source, digest, options) };
    await attempt(modal, `upload "${path}"`, () => putContent(modal, { sha256Hex, ...content }));
    if (size < BLOB_BYTES) onProgress?.(size);
  });
  return files.map(({ path, digest, mode = DEFAULT_MODE }) => ({ filename: path, sha256Hex: digest.sha256Hex, mode }));
}

/** Modal checks a large content in the background, and says that it does not exist until that is done. */
async function putContent(
  modal: Modal,
  request: { sha256Hex: string; data?: Uint8Array; dataBlobId?: string },
): Promise<void> {
  const isStored = async (): Promise<boolean> => (await modal.rpc.mountPutFile(request)).exists;
  if (await pollUntil(isStored, { everyMs: 500, timeoutMs: CHECK_TIMEOUT_MS, signal: modal.signal })) return;
  throw new ModalError("timeout", "Cannot upload a file: Modal did not confirm it", { nextStep: "Try again." });
}
