import { decodeText, EncodingError } from "./text.ts";

/** A file that is not what its format says. The message names the cause and never quotes the content. */
export class FormatError extends Error {
  override readonly name = "FormatError";
}

export type JsonObject = Record<string, unknown>;

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Whether `value` is a whole number, zero or more. */
export function isCount(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

/** Whether `value` is text that `Date.parse` understands. */
export function isTime(value: unknown): value is string {
  return typeof value === "string" && !Number.isNaN(Date.parse(value));
}

/** Parses `text`, or gives `undefined` if it is not JSON. */
export function tryParseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** @throws {FormatError} If `size` is over `maxBytes`. */
export function checkSize(size: number, maxBytes: number): void {
  if (size > maxBytes) throw new FormatError(`it is larger than ${maxBytes / 2 ** 20} MiB`);
}

/** @throws {FormatError} If the file is over `maxBytes`, is not text, or is not JSON. */
export function parseJsonFile(bytes: Uint8Array, maxBytes: number): unknown {
  checkSize(bytes.length, maxBytes);
  try {
    const text = decodeText(bytes);
    if (text.trim() === "") throw new FormatError("it is empty");
    return JSON.parse(text.trimEnd());
  } catch (error) {
    if (error instanceof EncodingError) throw new FormatError(error.message);
    if (!(error instanceof SyntaxError)) throw error;
    // The runtime's message quotes the text around the fault, which may be a secret.
    const line = /\(line (\d+) column \d+\)$/.exec(error.message)?.[1];
    throw new FormatError(line ? `line ${line} is not valid JSON` : "it is not valid JSON");
  }
}

/** @throws {FormatError} Unless the file is a JSON object with the given `version`. */
export function parseVersionedFile(bytes: Uint8Array, version: number, maxBytes: number): JsonObject {
  const document = parseJsonFile(bytes, maxBytes);
  if (!isObject(document) || !isCount(document.version)) throw new FormatError("it has no version");
  if (document.version !== version) {
    throw new FormatError(`it has version ${document.version}, and this m-gpux reads version ${version}`);
  }
  return document;
}

/** @throws {FormatError} Saying that `field` must be `expected`, unless `valid`. */
export function expect(valid: boolean, field: string, expected: string): asserts valid {
  if (!valid) throw new FormatError(`${field} must be ${expected}`);
}
