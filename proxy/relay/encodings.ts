import type { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
import { pipeline, type Readable, type Transform } from "node:stream";
import zlib from "node:zlib";

interface Decoder {
  whole(bytes: Buffer, options: { maxOutputLength: number }): Buffer;
  stream(): Transform;
}

const UNZIP: Decoder = { whole: zlib.unzipSync, stream: zlib.createUnzip };

/** The proxy asks for no compression, but a server in between may apply it anyway. */
const DECODERS = new Map<string | undefined, Decoder>([
  ["gzip", UNZIP],
  ["deflate", UNZIP],
  ["br", { whole: zlib.brotliDecompressSync, stream: zlib.createBrotliDecompress }],
  ["zstd", { whole: zlib.zstdDecompressSync, stream: zlib.createZstdDecompress }],
]);

/** The reply's body unpacked, or as it is if that fails or would take over `maxBytes`. */
export function decoded(reply: IncomingMessage, bytes: Buffer, maxBytes: number): Buffer {
  try {
    return DECODERS.get(reply.headers["content-encoding"])?.whole(bytes, { maxOutputLength: maxBytes }) ?? bytes;
  } catch {
    return bytes;
  }
}

/** The reply's body, unpacked as it arrives. A failure of the reply becomes a failure of the result. */
export function decoding(reply: IncomingMessage): Readable {
  const decoder = DECODERS.get(reply.headers["content-encoding"]);
  return decoder ? pipeline(reply, decoder.stream(), () => {}) : reply;
}
