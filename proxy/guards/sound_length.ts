import { Buffer } from "node:buffer";
import type { Spool } from "../relay/body/spool.ts";

/** For a format that is not read here: 64 kbit/s. */
const USUAL_BYTES_PER_SECOND = 8000;
/** The least that speech codecs take: 6 kbit/s. */
const LEAST_BYTES_PER_SECOND = 750;
/** Holds a form's other fields, a file's header, or the last page of an Ogg file. */
const WINDOW_BYTES = 72 * 1024;

/** Gives `length` bytes of the file from `start` on. A negative `start` counts from its end. */
type Reader = (start: number, length: number) => Buffer;

/** The seconds of sound in a form's `file`. vLLM reports them only in some of its answers. */
export function soundLength(form: Spool): { likely: number; atMost: number } {
  const part = /name="?file"?(?:;[^\r]{0,1000})?\r\n(?:[^\r]{1,1000}\r\n){0,8}\r\n/.exec(form.text(0, WINDOW_BYTES));
  const offset = part ? part.index + part[0].length : 0;
  const size = form.size - offset;
  const read: Reader = (start, length) => {
    const from = Math.max(offset, start < 0 ? form.size + start : offset + start);
    return Buffer.from(form.text(from, from + length), "latin1");
  };
  let stated = NaN;
  try {
    stated = statedSeconds(read, size);
  } catch (error) {
    // The file ends within its header.
    if (!(error instanceof RangeError)) throw error;
  }
  const likely = stated > 0 && stated < 86_400 ? stated : size / USUAL_BYTES_PER_SECOND;
  return { likely, atMost: Math.max(likely, size / LEAST_BYTES_PER_SECOND) };
}

function statedSeconds(read: Reader, size: number): number {
  const head = read(0, 4096);
  const magic = head.toString("latin1", 0, 4);
  if (magic === "RIFF") return wav(head, size);
  if (magic === "fLaC") return (head.readUIntBE(21, 5) % 2 ** 36) / (head.readUIntBE(18, 3) >> 4);
  if (magic === "OggS") return ogg(head, read(-WINDOW_BYTES, WINDOW_BYTES));
  if (magic === "\x1a\x45\xdf\xa3") return webm(head);
  return head.toString("latin1", 4, 8) === "ftyp" ? mp4(read, size) : mp3(read, size);
}

function wav(head: Buffer, size: number): number {
  const data = head.indexOf("data");
  // A recorder that cannot go back to its header leaves 0 there, or a very large number.
  return Math.min(head.readUInt32LE(data + 4) || size, size) / head.readUInt32LE(head.indexOf("fmt ") + 16);
}

function ogg(head: Buffer, tail: Buffer): number {
  const samples = tail.readUIntLE(tail.lastIndexOf("OggS") + 6, 6);
  return samples / (head.includes("OpusHead") ? 48_000 : head.readUInt32LE(head.indexOf("\x01vorbis") + 12));
}

/** Its duration is in milliseconds. A browser's recording has none. */
function webm(head: Buffer): number {
  const duration = head.indexOf("448988", 0, "hex");
  return duration < 0 ? NaN : head.readDoubleBE(duration + 3) / 1000;
}

function mp4(read: Reader, size: number): number {
  for (let at = 0, boxes = 0; at < size && boxes < 16; boxes++) {
    const box = read(at, 48);
    if (box.toString("latin1", 12, 17) === "mvhd\0") return box.readUInt32BE(32) / box.readUInt32BE(28);
    at += box.readUInt32BE(0);
  }
  return NaN;
}

const MP3_KBPS = [
  [0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160],
  [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320],
];

function mp3(read: Reader, size: number): number {
  const tag = read(0, 10);
  const hasTag = tag.toString("latin1", 0, 3) === "ID3";
  const start = hasTag ? 10 + tag.subarray(6).reduce((sum, byte) => sum * 128 + byte, 0) : 0;
  const frame = read(start, 64);
  const header = frame.readUInt32BE(0);
  if ((header >>> 16 & 0xffe6) !== 0xffe2) return NaN;
  const version = header >> 19 & 3;
  // A file of varying bit rate counts its frames in the first one.
  const count = frame.toString("latin1").search(/Xing|Info/);
  if (count < 0) return (size - start) / ((MP3_KBPS[Number(version === 3)]?.[header >> 12 & 15] ?? 0) * 125);
  const rate = ([44_100, 48_000, 32_000][header >> 10 & 3] ?? NaN) / ([4, NaN, 2, 1][version] ?? NaN);
  return frame.readUInt32BE(count + 8) * (version === 3 ? 1152 : 576) / rate;
}
