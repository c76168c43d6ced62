// Large contents bypass the control plane: it hands out signed addresses in object storage.

import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { once } from "node:events";
import * as http from "node:http";
import * as https from "node:https";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { setTimeout } from "node:timers";
import { CliError, messageOf } from "../base/errors.ts";
import type { Modal } from "./client.ts";
import { chunksOf, type Digest, type Source } from "./content.ts";
import { ModalError } from "./errors.ts";
import { retrying } from "./retry.ts";

const STALL_TIMEOUT_MS = 60_000;

interface Range {
  source: Source;
  start: number;
  length: number;
}

export interface TransferOptions {
  /** Receives the size of each piece that is done. The calls add up to the total size, even across retries. */
  onProgress?: (bytes: number) => void;
}

/**
 * Downloads one block of a file, in the pieces that arrive. Whole blocks would be freed only by a full garbage
 * collection, and pile up to the size of the file. After a break it fetches the block again, and skips what it gave.
 */
export async function* download(url: string, signal?: AbortSignal): AsyncGenerator<Uint8Array> {
  let given = 0;
  let pieces = fetchPieces(url, given, signal);
  async function next(): Promise<Uint8Array | undefined> {
    try {
      return (await pieces.next()).value;
    } catch (error) {
      // It fetches nothing unless there is another try.
      pieces = fetchPieces(url, given, signal);
      throw error;
    }
  }
  try {
    for (let piece; (piece = await transfer(signal, next));) {
      given += piece.length;
      yield piece;
    }
  } finally {
    await pieces.return(undefined);
  }
}

/** The body at `url`, without its first `skip` bytes. */
async function* fetchPieces(url: string, skip: number, signal?: AbortSignal): AsyncGenerator<Uint8Array, undefined> {
  const stalled = new AbortController();
  const timer = setTimeout(() => stalled.abort(new Error("the connection stalled")), STALL_TIMEOUT_MS);
  try {
    const response = await fetch(url, { signal: signal ? AbortSignal.any([signal, stalled.signal]) : stalled.signal });
    if (!response.ok) checkStatus(response.status, await response.bytes());
    for await (const piece of response.body ?? []) {
      timer.refresh();
      if (piece.length > skip) yield piece.subarray(skip);
      skip = Math.max(0, skip - piece.length);
    }
  } finally {
    clearTimeout(timer);
  }
}

/** Uploads a content of any size, in parts if Modal asks for that, and returns the id of the blob. */
export async function uploadBlob(
  modal: Modal,
  source: Source,
  digest: Digest,
  options: TransferOptions,
): Promise<string> {
  const { size, md5Base64, sha256Base64 } = digest;
  const request = { contentMd5: md5Base64, contentSha256Base64: sha256Base64, contentLength: size };
  const blob = await modal.rpc.blobCreate(request);
  const blobId = blob.blobIds[0] ?? blob.blobId;
  const multipart = blob.multiparts?.items[0] ?? blob.multipart;
  if (!multipart) {
    const headers = { "Content-Type": "application/octet-stream", "Content-MD5": md5Base64 };
    const url = blob.uploadUrls?.items[0] ?? blob.uploadUrl ?? "";
    await upload(modal, url, { source, start: 0, length: size }, { ...options, headers });
    return blobId;
  }

  const parts: string[] = [];
  for (const [index, url] of multipart.uploadUrls.entries()) {
    const start = index * multipart.partLength;
    const length = Math.min(multipart.partLength, size - start);
    const { md5Hex } = await upload(modal, url, { source, start, length }, options);
    parts.push(`<Part><PartNumber>${index + 1}</PartNumber><ETag>"${md5Hex}"</ETag></Part>`);
  }
  const list = Buffer.from(`<CompleteMultipartUpload>${parts.join("")}</CompleteMultipartUpload>`);
  await upload(modal, multipart.completionUrl, { source: list, start: 0, length: list.length }, { method: "POST" });
  return blobId;
}

/** Streams a range to `url`. This is not `fetch`, which sends a stream without the length that object storage needs. */
export function upload(
  { signal }: Modal,
  url: string,
  { source, start, length }: Range,
  { onProgress, method = "PUT", headers }: TransferOptions & { method?: string; headers?: Record<string, string> },
): Promise<{ body: Uint8Array; md5Hex: string }> {
  let reported = 0;
  return transfer(signal, async () => {
    const md5 = createHash("md5");
    async function* counted(): AsyncGenerator<Uint8Array> {
      let sent = 0;
      for await (const chunk of chunksOf(source, start, length)) {
        md5.update(chunk);
        yield chunk;
        sent += chunk.length;
        if (sent > reported) onProgress?.(sent - reported);
        reported = Math.max(reported, sent);
      }
    }
    const protocol = url.startsWith("https:") ? https : http;
    const agent = new protocol.Agent({ proxyEnv: Deno.env.toObject() });
    const request = protocol.request(url, { method, agent, signal, headers: { ...headers, "Content-Length": length } });
    request.setTimeout(STALL_TIMEOUT_MS, () => request.destroy(new Error("the connection stalled")));
    const [[response]] = await Promise.all([once(request, "response"), pipeline(counted(), request)]);
    const body = await buffer(response);
    checkStatus(response.statusCode, body);
    return { body, md5Hex: md5.digest("hex") };
  });
}

function transfer<T>(signal: AbortSignal | undefined, run: () => Promise<T>): Promise<T> {
  return retrying(() =>
    run().catch((cause) => {
      signal?.throwIfAborted();
      if (cause instanceof CliError) throw cause;
      // The address is a credential.
      const reason = messageOf(cause).replace(/https?:\/\/\S+/g, "…");
      throw new ModalError("network", `Cannot reach Modal's storage: ${reason}`, {
        nextStep: "Check your connection and HTTPS_PROXY, then try again.",
      });
    }), signal);
}

function checkStatus(status: number, body: Uint8Array): void {
  if (status >= 200 && status < 300) return;
  const damaged = /Content-MD5|BadDigest/.test(new TextDecoder().decode(body));
  const reason = damaged ? "a file changed while it was being sent" : `it answered with HTTP ${status}`;
  throw new ModalError(status >= 500 || status === 429 ? "other" : "invalid", `Cannot use Modal's storage: ${reason}`, {
    nextStep: "Try again.",
  });
}
