import { Buffer } from "node:buffer";
import type { OutgoingMessage } from "node:http";

const SMALL_BYTES = 16 * 1024;

/** The chunks as one buffer, without a copy where there is only one. */
export function joined(chunks: Buffer[]): Buffer {
  return chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
}

/** Ends a request or an answer. A small body goes as text, which `node:http` sends in one write with the headers. */
export function endWith(message: OutgoingMessage, body: Buffer | undefined): void {
  if (body && body.length <= SMALL_BYTES) message.end(body.toString("latin1"), "latin1");
  else message.end(body);
}
