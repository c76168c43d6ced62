import { createHash } from "node:crypto";
import { CliError } from "../base/errors.ts";

/** A file to send to Modal. */
export interface Upload {
  /** Where it goes, with forward slashes. */
  path: string;
  /** Its bytes, or the path of a local file, which is streamed. */
  source: Source;
  /** Permission bits. Defaults to 0o644. */
  mode?: number;
}

export type Source = Uint8Array | string;

export interface Digest {
  size: number;
  sha256Hex: string;
  sha256Base64: string;
  md5Base64: string;
}

export const DEFAULT_MODE = 0o644;
const CHUNK_BYTES = 256 * 1024;

export async function sizeOf(source: Source): Promise<number> {
  return typeof source === "string" ? (await Deno.stat(source)).size : source.length;
}

/** Yields `length` bytes from `start`, holding one chunk of a file in memory at a time. */
export async function* chunksOf(
  source: Source,
  start: number,
  length: number,
  chunkBytes = CHUNK_BYTES,
): AsyncGenerator<Uint8Array> {
  if (typeof source !== "string") return yield source.subarray(start, start + length);
  using file = await Deno.open(source);
  if (start > 0) await file.seek(start, Deno.SeekMode.Start);
  for (let left = length; left > 0; left -= chunkBytes) {
    const chunk = new Uint8Array(Math.min(left, chunkBytes));
    for (let filled = 0; filled < chunk.length;) {
      const count = await file.read(chunk.subarray(filled));
      if (count === null) throw changedWhileRead(source);
      filled += count;
    }
    yield chunk;
  }
}

/** A range that is small enough to hold whole. */
export async function bytesOf(source: Source, start: number, length: number): Promise<Uint8Array> {
  for await (const chunk of chunksOf(source, start, length, length)) return chunk;
  return new Uint8Array();
}

export async function digestOf(source: Source, signal?: AbortSignal): Promise<Digest> {
  const size = await sizeOf(source);
  const [sha256, md5] = [createHash("sha256"), createHash("md5")];
  for await (const chunk of chunksOf(source, 0, size)) {
    signal?.throwIfAborted();
    sha256.update(chunk);
    md5.update(chunk);
  }
  const sum = sha256.digest();
  return {
    size,
    sha256Hex: sum.toString("hex"),
    sha256Base64: sum.toString("base64"),
    md5Base64: md5.digest("base64"),
  };
}

function changedWhileRead(path: string): CliError {
  return new CliError(`Cannot upload "${path}": it changed while it was being read`, {
    nextStep: "Wait for whatever writes it to finish, then try again.",
  });
}
