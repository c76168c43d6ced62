import { Buffer } from "node:buffer";
import type { IncomingMessage } from "node:http";
import { PIECE_BYTES } from "./spool.ts";
import { inTurn, Lane } from "./turns.ts";

/** A sender may cut its body into single bytes, and each chunk costs far more than that to keep. */
const MAX_LOOSE_CHUNKS = 128;
/** A whole body of up to this size takes too little time to be worth a place in the queue. */
const QUICK_BYTES = 4096;

/**
 * Hands what `source` gives to `take` in pieces of about `pieceBytes`, each in its turn. A fault that `take` throws
 * goes to `fail`. The result stops the reading.
 */
export function readInPieces(
  source: IncomingMessage,
  take: (piece: Buffer, isLast: boolean) => void,
  fail: (error: unknown) => void,
  pieceBytes = PIECE_BYTES,
): () => void {
  let chunks: Buffer[] = [];
  let size = 0;
  let total = 0;
  let isStopped = false;
  const lane = new Lane();
  const pass = (isLast: boolean): void => {
    try {
      size = 0;
      if (!isStopped) take(joined(chunks.splice(0)), isLast);
      isStopped ||= isLast;
    } catch (error) {
      stop();
      fail(error);
    }
    if (isStopped) lane.leave();
    if (!isLast) source.resume();
  };
  const onData = (chunk: Buffer): void => {
    if (chunks.push(chunk) > MAX_LOOSE_CHUNKS) chunks = [joined(chunks)];
    total += chunk.length;
    if ((size += chunk.length) < pieceBytes) return;
    source.pause();
    lane.use(() => pass(false));
  };
  const onEnd = (): void => total <= QUICK_BYTES ? pass(true) : inTurn(() => pass(true));
  // What comes after that is read and dropped, as many clients look at the answer only once they have sent it all.
  const stop = (): void => {
    isStopped = true;
    source.off("data", onData).off("end", onEnd);
  };
  // One that is known to be large waits in the system's buffers, and not in ours, until it has a lane.
  if (Number(source.headers["content-length"]) > PIECE_BYTES) {
    source.pause();
    lane.use(() => source.resume());
  }
  source.on("data", onData).on("end", onEnd);
  return stop;
}

/** The chunks as one buffer, without a copy where there is only one. */
function joined(chunks: Buffer[]): Buffer {
  return chunks.length === 1 && chunks[0] ? chunks[0] : Buffer.concat(chunks);
}
