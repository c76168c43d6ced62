/**
 * The output file, which is also all that a batch remembers. Records are appended as they come, and each has an id made
 * of its row's number and checksum, so the next run can tell which rows are done.
 */
import { Buffer } from "node:buffer";
import { CliError } from "../../base/errors.ts";
import { fileError } from "../../base/files.ts";
import { type CheckedJob, checksumOf } from "./input.ts";
import type { Item, Outcome } from "./job.ts";
import { chunksOf } from "./lines.ts";

const ID = /^req_(\d+)_(failed|[0-9a-f]{8})$/;
const [NEWLINE, QUOTE] = [0x0a, 0x22];
const COPY_BYTES = 256 * 1024;

export class Output implements Disposable {
  /** Rows with an answer, from this run or an earlier one. */
  answered = 0;
  readonly #job: CheckedJob;
  readonly #path: string;
  readonly #header: Buffer;
  #file: Deno.FsFile;
  /** Where the record of each row is. A length of 0 means that it has none, or only an earlier run's failure. */
  readonly #starts: Float64Array;
  readonly #lengths: Uint32Array;
  /** The end of the last whole record. */
  #size = 0;

  /** @throws {CliError} If the file holds anything but this job's records. It is then left as it is. */
  constructor(readonly name: string, job: CheckedJob) {
    this.#job = job;
    this.#header = Buffer.from(job.layout.header);
    this.#starts = new Float64Array(job.checksums.length);
    this.#lengths = new Uint32Array(job.checksums.length);
    this.#file = this.#writing(() => Deno.openSync(name, { read: true, write: true, create: true }));
    try {
      this.#path = Deno.realPathSync(name);
      if (!this.#file.statSync().isFile) throw this.#refusal("it is not a file");
      if (this.#path === Deno.realPathSync(job.path)) throw this.#refusal("it is the input");
      if (!this.#file.tryLockSync(true)) {
        throw new CliError(`Another batch is writing ${name}`, { nextStep: "Let it finish, or stop it first." });
      }
      this.#readBack();
    } catch (error) {
      this.#file.close();
      throw fileError("write", name, error);
    }
  }

  has(row: number): boolean {
    return this.#lengths[row] !== 0;
  }

  /** Once this returns, a kill cannot lose the record. Call `tidy` before the first. */
  add(row: number, item: Item, outcome: Outcome): void {
    const failed = outcome.error !== undefined;
    const bytes = Buffer.from(item.record(`req_${row + 1}_${failed ? "failed" : hex(checksumOf(item))}`, outcome));
    this.#writing(() => {
      this.#file.seekSync(this.#size, Deno.SeekMode.Start);
      writeAll(this.#file, bytes);
    });
    this.#starts[row] = this.#size;
    this.#lengths[row] = bytes.length;
    this.#size += bytes.length;
    if (!failed) this.answered++;
  }

  /** Puts the records in the input's order, and drops a half-written one and the failures of earlier runs. */
  tidy(): void {
    this.#writing(() => {
      if (!this.#isTidy()) return this.#rewrite();
      if (this.#size === 0) writeAll(this.#file, this.#header);
      this.#size ||= this.#header.length;
      this.#file.syncSync();
    });
  }

  /** A run that never began leaves no empty file. */
  [Symbol.dispose](): void {
    using file = this.#file;
    if (file.statSync().size === 0) Deno.removeSync(this.#path);
  }

  #readBack(): void {
    const { layout, checksums, path } = this.#job;
    for (const bytes of recordsIn(this.#path, layout.isCsv)) {
      const [text, start] = [bytes.toString(), this.#size];
      const isWhole = text.endsWith("\n") && !(layout.isCsv && text.split('"').length % 2 === 0);
      // A kill can cut the last record short. A quote that someone added makes all that follows look like that.
      if (!isWhole && start > 0 && !/req_\d+_\w+\r?\n/.test(text)) return;
      this.#size += bytes.length;
      if (start === 0 && layout.header ? text.replace(/\r\n$/, "\n") === layout.header : !text.trim()) continue;

      const [, number, mark] = isWhole && ID.exec(layout.idPattern.exec(text)?.[1] ?? "") || [];
      if (!mark || (start === 0 && layout.header)) throw this.#refusal("it holds something else, or has been edited");
      const row = Number(number) - 1;
      if (mark === "failed") continue;
      if (parseInt(mark, 16) !== checksums[row]) {
        throw this.#refusal(`its answer to row ${number} is not for that row of ${path} with this prompt and flags`);
      }
      if (!this.has(row)) this.answered++;
      this.#starts[row] = start;
      this.#lengths[row] = bytes.length;
    }
  }

  #isTidy(): boolean {
    const { size } = this.#file.statSync();
    let end = this.#header.length;
    for (const [row, length] of this.#lengths.entries()) {
      if (length > 0 && this.#starts[row] !== end) return false;
      end += length;
    }
    return size === 0 || size === end;
  }

  /** Through a draft, so that a kill or a full disk leaves the old file whole. */
  #rewrite(): void {
    const draftPath = `${this.#path}.sorting`;
    const mode = this.#file.statSync().mode ?? undefined;
    const draft = Deno.openSync(draftPath, { read: true, write: true, create: true, truncate: true, mode });
    try {
      draft.lockSync(true);
      writeAll(draft, this.#header);
      this.#copyRecords(draft);
      draft.syncSync();
      Deno.renameSync(draftPath, this.#path);
    } catch (error) {
      draft.close();
      Deno.removeSync(draftPath);
      throw error;
    }
    this.#file.close();
    this.#file = draft;
    this.#size = this.#header.length;
    for (const [row, length] of this.#lengths.entries()) {
      if (length > 0) this.#starts[row] = this.#size;
      this.#size += length;
    }
  }

  #copyRecords(target: Deno.FsFile): void {
    const buffer = new Uint8Array(COPY_BYTES);
    let filled = 0;
    for (const [row, length] of this.#lengths.entries()) {
      if (length > 0) this.#file.seekSync(this.#starts[row] ?? 0, Deno.SeekMode.Start);
      for (let left = length; left > 0;) {
        const count = this.#file.readSync(buffer.subarray(filled, filled + left));
        if (count === null) throw new Error("another program has shortened it");
        left -= count;
        filled = (filled + count) % buffer.length;
        if (filled === 0) writeAll(target, buffer);
      }
    }
    writeAll(target, buffer.subarray(0, filled));
  }

  #writing<T>(work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw fileError("write", this.name, error);
    }
  }

  #refusal(reason: string): CliError {
    return new CliError(`Cannot write to ${this.name}: ${reason}`, {
      nextStep: "It was left as it is. Give --out another name.",
    });
  }
}

/** Each record with its line end, and then whatever is left. */
function* recordsIn(path: string, isCsv: boolean): Generator<Buffer> {
  let pieces: Uint8Array[] = [];
  let quoted = false;
  for (const chunk of chunksOf(path)) {
    let start = 0;
    for (let at = 0; at < chunk.length; at++) {
      if (isCsv && chunk[at] === QUOTE) quoted = !quoted;
      if (chunk[at] !== NEWLINE || quoted) continue;
      yield Buffer.concat([...pieces, chunk.subarray(start, at + 1)]);
      [pieces, start] = [[], at + 1];
    }
    if (start < chunk.length) pieces.push(chunk.slice(start));
  }
  if (pieces.length > 0) yield Buffer.concat(pieces);
}

function writeAll(file: Deno.FsFile, bytes: Uint8Array): void {
  for (let written = 0; written < bytes.length;) written += file.writeSync(bytes.subarray(written));
}

function hex(checksum: number): string {
  return checksum.toString(16).padStart(8, "0");
}
