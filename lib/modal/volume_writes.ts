import { createHash } from "node:crypto";
import { mapLimited } from "../base/waiting.ts";
import type { Modal } from "./client.ts";
import { bytesOf, DEFAULT_MODE, sizeOf, type Source, type Upload } from "./content.ts";
import { attempt, ModalError } from "./errors.ts";
import { storeFiles } from "./mounts.ts";
import { type TransferOptions, upload } from "./storage.ts";
import type { Volume } from "./volumes.ts";

export type { Upload };

/** A range of a file for a v2 volume. Its trailing zeros are neither hashed nor sent. */
interface Block {
  source: Source;
  start: number;
  length: number;
  contentsSha256: Uint8Array;
  putResponse?: Uint8Array;
}

const FILES_PER_CALL = 1000;
const BLOCK_BYTES = 8 * 1024 * 1024;
const PARALLEL_BLOCKS = 8;

/**
 * Writes files of any size and number with flat memory, creating folders as needed. Content that Modal already holds
 * is not sent again. Each file appears whole or not at all.
 */
export function writeFiles(
  modal: Modal,
  volume: Volume,
  uploads: Upload[],
  options: TransferOptions = {},
): Promise<void> {
  const write = volume.version === 2 ? writeBlocks : writeWhole;
  return attempt(modal, `write to the volume "${volume.name}"`, async () => {
    for (let start = 0; start < uploads.length; start += FILES_PER_CALL) {
      const batch = uploads.slice(start, start + FILES_PER_CALL).map((file) => ({
        ...file,
        path: file.path.replace(/^\/*/, "/"),
      }));
      await write(modal, volume, batch, options);
    }
  });
}

async function writeWhole(modal: Modal, volume: Volume, uploads: Upload[], options: TransferOptions): Promise<void> {
  const files = await storeFiles(modal, uploads, options);
  await modal.rpc.volumePutFiles({ volumeId: volume.id, files });
}

/** Offers the blocks' hashes, uploads those that Modal lacks, and offers them again with the receipts. */
async function writeBlocks(modal: Modal, volume: Volume, uploads: Upload[], options: TransferOptions): Promise<void> {
  const files = await mapLimited(uploads, PARALLEL_BLOCKS, async ({ path, source, mode = DEFAULT_MODE }) => {
    const size = await sizeOf(source);
    return { path, mode, size, blocks: await hashBlocks(source, size, modal.signal) };
  });
  const offer = async (): Promise<{ block: Block; url: string }[]> => {
    const { missingBlocks } = await modal.rpc.volumePutFiles2({ volumeId: volume.id, files });
    return missingBlocks.map(({ fileIndex, blockIndex, putUrl }) => ({
      block: files[fileIndex]!.blocks[blockIndex]!,
      url: putUrl,
    }));
  };

  const missing = await offer();
  const total = files.reduce((sum, { size }) => sum + size, 0);
  options.onProgress?.(missing.reduce((held, { block }) => held - block.length, total));
  await mapLimited(missing, PARALLEL_BLOCKS, async ({ block, url }) => {
    block.putResponse = (await upload(modal, url, block, options)).body;
  });
  if (missing.length > 0 && (await offer()).length > 0) {
    throw new ModalError("other", `Cannot write to the volume "${volume.name}": Modal did not accept the upload`, {
      nextStep: "Try again.",
    });
  }
}

async function hashBlocks(source: Source, size: number, signal?: AbortSignal): Promise<Block[]> {
  const blocks: Block[] = [];
  for (let start = 0; start < size; start += BLOCK_BYTES) {
    signal?.throwIfAborted();
    const bytes = await bytesOf(source, start, Math.min(BLOCK_BYTES, size - start));
    const length = bytes.findLastIndex((byte) => byte !== 0) + 1;
    blocks.push({
      source,
      start,
      length,
      contentsSha256: createHash("sha256").update(bytes.subarray(0, length)).digest(),
    });
  }
  return blocks;
}
