/** Reads a text file of any size line by line, in whichever encoding and with whichever line ends it was saved. */
import { Buffer, isUtf8 } from "node:buffer";
import { detectEncoding } from "../../../proxy/formats/text.ts";
import { CliError, usageError } from "../../base/errors.ts";
import { fileError } from "../../base/files.ts";
import { formatCount } from "../../base/format.ts";
import { quote } from "../../base/quantities.ts";

const CHUNK_BYTES = 32 * 1024;
/** A row can hold images, but one longer than this is more than the proxy takes. */
export const MAX_ROW_CHARS = 64 * 2 ** 20;
const WESTERN = "windows-1252";
const NAME_THE_ENCODING = "Save it as UTF-8, or name its encoding, as in `--encoding windows-1251`.";

export interface TextFile {
  path: string;
  encoding: string;
}

export interface Line {
  /** From 1. */
  number: number;
  text: string;
}

/** A fault of the input, at a line that the user can go to. */
export function lineError(path: string, line: number, fault: string, nextStep: string): CliError {
  return new CliError(`Cannot use ${path}: line ${line} ${fault}`, { nextStep });
}

export function parseEncoding(text: string): string {
  try {
    return new TextDecoder(text).encoding;
  } catch {
    throw usageError(`${quote(text)} is not an encoding`, "Write it as windows-1251, shift_jis or macintosh.");
  }
}

/**
 * Settles a file's encoding, unless one is `given`. Excel's plain "CSV" is in the computer's code page, which the file
 * does not name. Western text is taken as Windows-1252, and `warn` is shown a word of it. Other scripts are refused.
 */
export function openText(path: string, given: string | undefined, warn: (text: string) => void): TextFile {
  const [start = new Uint8Array()] = chunksOf(path);
  if (Buffer.from(start).toString("latin1", 0, 4) === "PK\x03\x04") {
    throw new CliError(`Cannot use ${path}: it is a workbook or an archive`, { nextStep: "Save it as CSV (UTF-8)." });
  }
  const encoding = given ?? detectEncoding(start);
  const faulty = firstUndecodable({ path, encoding });
  if (faulty === undefined) return { path, encoding };
  const word = !given && encoding === "utf-8" && westernWord(path);
  if (!word) throw lineError(path, faulty, `is not valid ${encoding.toUpperCase()}`, NAME_THE_ENCODING);
  warn(
    `${path} is not UTF-8, and is read as Windows-1252. If ${quote(word)} on line ${faulty} is wrong, use --encoding.`,
  );
  return { path, encoding: WESTERN };
}

export function* linesOf({ path, encoding }: TextFile): Generator<Line> {
  const decoder = new TextDecoder(encoding);
  let [number, rest, returns] = [0, "", ""];

  function finish(text: string): Line {
    number++;
    if (text.includes("\0")) throw lineError(path, number, "holds binary data", "Give a CSV or JSONL file.");
    // Files that were joined have a byte-order mark at each seam.
    return { number, text: text.startsWith("\ufeff") ? text.replace(/^\ufeff+/, "") : text };
  }

  for (const chunk of chunksOf(path)) {
    const text = returns + decoder.decode(chunk, { stream: true });
    // The "\n" that belongs to a last "\r" may come with the next chunk.
    returns = /\r{0,2}$/.exec(text.slice(-2))?.[0] ?? "";
    const [first = "", ...others] = text.slice(0, text.length - returns.length).split(/\r{0,2}\n|\r/);
    rest += first;
    for (const next of others) {
      yield finish(rest);
      rest = next;
    }
    if (rest.length > MAX_ROW_CHARS) {
      throw lineError(path, number + 1, `has over ${formatCount(MAX_ROW_CHARS)} characters`, "Put one row on a line.");
    }
  }
  if (rest) yield finish(rest);
}

/** The line of the first bytes that are not text in this encoding. */
function firstUndecodable(file: TextFile): number | undefined {
  const decoder = new TextDecoder(file.encoding, { fatal: true });
  try {
    for (const chunk of chunksOf(file.path)) decoder.decode(chunk, { stream: true });
    decoder.decode();
  } catch (error) {
    if (!(error instanceof TypeError)) throw error;
    let last = 1;
    for (const { number, text } of linesOf(file)) {
      if (text.includes("\ufffd")) return number;
      last = number;
    }
    return last;
  }
}

/** The first accented word, if accents stand alone as in Western text, and no part of the file is UTF-8 after all. */
function westernWord(path: string): string | undefined {
  let word: string | undefined;
  for (const chunk of chunksOf(path)) {
    const runs = Buffer.from(chunk).toString("latin1").match(/[\x80-\xff]+/g) ?? [];
    if (runs.some((run) => run.length > 3 || isUtf8(Buffer.from(run, "latin1")))) return undefined;
    word ??= /\w{0,20}[^\p{ASCII}]+\w{0,20}/u.exec(new TextDecoder(WESTERN).decode(chunk))?.[0];
  }
  return word;
}

/** Each chunk is overwritten by the next. */
export function* chunksOf(path: string): Generator<Uint8Array> {
  try {
    if (!Deno.statSync(path).isFile) {
      throw new CliError(`Cannot read ${path}: it is not a file`, { nextStep: "Save the rows in a file first." });
    }
    using file = Deno.openSync(path);
    const buffer = new Uint8Array(CHUNK_BYTES);
    for (let size; (size = file.readSync(buffer)) !== null;) yield buffer.subarray(0, size);
  } catch (error) {
    throw fileError("read", path, error);
  }
}
