/** Bytes that are not text in any encoding that we can tell for certain. */
export class EncodingError extends Error {
  override readonly name = "EncodingError";
}

/**
 * Decodes a file as people save it: UTF-8 or UTF-16, with or without a byte-order mark. Line ends become `\n`.
 *
 * @throws {EncodingError} For a legacy code page, which could only be guessed at, and for binary data.
 */
export function decodeText(bytes: Uint8Array): string {
  const encoding = detectEncoding(bytes);
  let text: string;
  try {
    text = new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    const line = lineOf(new TextDecoder(encoding).decode(bytes), "\ufffd");
    throw new EncodingError(`line ${line} is not valid ${encoding.toUpperCase()}`);
  }
  if (text.includes("\0")) throw new EncodingError(`line ${lineOf(text, "\0")} holds binary data, not UTF-8 text`);
  return text.replace(/^\ufeff+/, "").replace(/\r+\n|\r/g, "\n");
}

/** The Unicode encoding that a file's first bytes point to. */
export function detectEncoding([first, second]: Uint8Array): string {
  if (first === 0xff && second === 0xfe) return "utf-16le";
  if (first === 0xfe && second === 0xff) return "utf-16be";
  // Without a mark, UTF-16 shows as a zero byte beside the first character, which is ASCII in all our formats.
  if (first && second === 0) return "utf-16le";
  if (first === 0 && second) return "utf-16be";
  return "utf-8";
}

function lineOf(text: string, character: string): number {
  return text.slice(0, Math.max(0, text.indexOf(character))).split("\n").length;
}
