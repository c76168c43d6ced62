import { Buffer } from "node:buffer";
import { ApiError, codeOf } from "../../errors.ts";

/** Bodies are read, scanned and sent in pieces of about this size. */
export const PIECE_BYTES = 64 * 1024;

/** Up to this size a body is sent as text, which `node:http` does in one write with the headers. */
export const SMALL_BYTES = 16 * 1024;

/** The memory that all spools may still take between them. */
export interface MemoryShare {
  freeBytes: number;
}

/** Some of a spool's bytes. */
export interface Extent {
  spool: Spool;
  start: number;
  end: number;
}

/**
 * Bytes that are kept so that they can be sent, and sent again. They stay in memory while the share lasts, and then go
 * to a file. Making uploads wait for memory instead would let one slow client hold up all the others.
 */
export class Spool {
  size = 0;
  readonly #pieces: Buffer[] = [];
  #bytesInMemory = 0;
  /** All of it as Latin-1, while it is one small piece. Most bodies are, and converting is slow. */
  #whole: string | undefined;
  #file: Deno.FsFile | undefined;
  /** Set where the system cannot remove a file that is open. */
  #path: string | undefined;

  constructor(private readonly share: MemoryShare) {}

  /**
   * `text` is the piece as Latin-1, if the caller has that at hand.
   *
   * @throws {ApiError} 503 if the disk is full.
   */
  append(piece: Buffer, text?: string): void {
    this.#whole = this.size === 0 && piece.length <= SMALL_BYTES ? text : undefined;
    if (!this.#file && (piece.length <= this.share.freeBytes || (this.size === 0 && piece.length < PIECE_BYTES))) {
      this.#pieces.push(piece);
      this.#bytesInMemory += piece.length;
      this.share.freeBytes -= piece.length;
    } else this.#write(piece);
    this.size += piece.length;
  }

  /** Gives the bytes in order. Each piece is good only until the next is asked for. */
  *read(start = 0, end = this.size): Generator<Buffer> {
    let at = 0;
    for (const piece of this.#pieces) {
      if (at < end && at + piece.length > start) yield piece.subarray(Math.max(0, start - at), end - at);
      at += piece.length;
    }
    if (end <= at) return;
    const buffer = Buffer.allocUnsafe(PIECE_BYTES);
    for (at = Math.max(at, start); at < end;) {
      this.#file?.seekSync(at - this.#bytesInMemory, Deno.SeekMode.Start);
      const count = this.#file?.readSync(buffer.subarray(0, end - at));
      if (!count) throw new Error("A spool was read past its end");
      yield buffer.subarray(0, count);
      at += count;
    }
  }

  /** A short run of the bytes, as Latin-1. */
  text(start: number, end: number): string {
    if (this.#whole !== undefined) return this.#whole.slice(start, end);
    let text = "";
    for (const piece of this.read(start, Math.min(end, this.size))) text += piece.toString("latin1");
    return text;
  }

  close(): void {
    this.share.freeBytes += this.#bytesInMemory;
    this.#pieces.length = this.#bytesInMemory = 0;
    if (this.#file) discard(this.#file, this.#path).catch(() => {});
    this.#file = undefined;
  }

  #write(piece: Buffer): void {
    try {
      const file = this.#file ??= this.#openFile();
      file.seekSync(0, Deno.SeekMode.End);
      for (let done = 0; done < piece.length;) done += file.writeSync(piece.subarray(done));
    } catch (error) {
      const message = `The server has no room for this request now (${
        codeOf(error)
      }). Try again, or send less at once.`;
      throw new ApiError(503, "server_error", message, { afterSeconds: 5 });
    }
  }

  /** The file has no name once it is open, so no prompt stays on the disk, even after a crash. */
  #openFile(): Deno.FsFile {
    const path = Deno.makeTempFileSync({ prefix: "m-gpux-body-" });
    try {
      return Deno.openSync(path, { read: true, write: true });
    } finally {
      if (Deno.build.os === "windows") this.#path = path;
      else Deno.removeSync(path);
    }
  }
}

/** Freeing a file's blocks can wait long for the disk. `close` would hold up every request meanwhile. */
async function discard(file: Deno.FsFile, path: string | undefined): Promise<void> {
  await file.truncate().finally(() => file.close());
  if (path) await Deno.remove(path);
}
