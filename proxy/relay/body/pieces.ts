import { Buffer } from "node:buffer";
import type { Readable } from "node:stream";
import { setImmediate } from "node:timers";
import { PIECE_BYTES } from "./spool.ts";

/** A sender may cut its body into single bytes, and each chunk costs far more than that to keep. */
const MAX_LOOSE_CHUNKS = 128;

/**
 * Hands what `source` gives to `take` in pieces of about `pieceBytes`, and lets all other work have a turn after each.
 * A fault that `take` throws goes to `fail`. The result stops the reading.
 */
export function readInPieces(
  source: Readable,
  take: (piece: Buffer, isLast: boolean) => void,
  fail: (error: unknown) => void,
  pieceBytes = PIECE_BYTES,
): () => void {
  let chunks: Buffer[] = [];
  let size = 0;
  const pass = (isLast: boolean): void => {
    try {
      size = 0;
      take(joined(chunks.splice(0)), isLast);
    } catch (error) {
      stop();
      fail(error);
    }
  };
  const onData = (chunk: Buffer): void => {
    if (chunks.push(chunk) > MAX_LOOSE_CHUNKS) chunks = [joined(chunks)];
    if ((size += chunk.length) < pieceBytes) return;
    source.pause();
    setImmediate(() => source.resume());
    pass(false);
  };
  const onEnd = (): void => pass(true);
  // What comes after that is read and dropped, as many clients look at the answer only once they have sent it all.
  const stop = (): void => void source.off("data", onData).off("end", onEnd);
  source.on("data", onData).on("end", onEnd);
  return stop;
}

/** The chunks as one buffer, without a copy where there is only one. */
function joined(chunks: Buffer[]): Buffer {
  return chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
}
