import { createHash } from "node:crypto";
import { fileError } from "../../base/files.ts";
import { chunksOf, sizeOf } from "../../modal/content.ts";

export async function hashChunks(chunks: AsyncIterable<Uint8Array>, signal?: AbortSignal): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of chunks) {
    signal?.throwIfAborted();
    hash.update(chunk);
  }
  return hash.digest("hex");
}

export async function hashFile(path: string, signal?: AbortSignal): Promise<string> {
  try {
    return await hashChunks(chunksOf(path, 0, await sizeOf(path)), signal);
  } catch (error) {
    throw fileError("read", path, error);
  }
}
