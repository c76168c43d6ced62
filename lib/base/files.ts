import { basename, dirname, join, resolve } from "node:path";
import { decodeText, EncodingError } from "../../proxy/formats/text.ts";
import { CliError, messageOf } from "./errors.ts";
import { pollUntil } from "./waiting.ts";

/** The largest file that `readText` takes unless told otherwise. */
export const MAX_TEXT_BYTES = 1024 * 1024;
const LOCK_WAIT_MS = 30_000;
const MAX_LINKS = 40;
const DRAFT_ENDING = /^[0-9a-f]{8}\.tmp$/;

/**
 * Reads a file that people may have saved in any Unicode encoding. Line ends become `\n`.
 *
 * @returns `undefined` only if the file does not exist.
 */
export async function readText(path: string, maxBytes = MAX_TEXT_BYTES): Promise<string | undefined> {
  const bytes = await readBytes(path, maxBytes);
  return bytes && decode(bytes, path);
}

export async function readBytes(path: string, maxBytes = MAX_TEXT_BYTES): Promise<Uint8Array | undefined> {
  try {
    using file = await Deno.open(path);
    return await readAtMost(file, maxBytes, path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw fileError("read", path, error);
  }
}

/** Reads piped input to its end, as `readText` reads a file. */
export async function readStdin(maxBytes = MAX_TEXT_BYTES): Promise<string> {
  return decode(await readAtMost(Deno.stdin, maxBytes, "standard input"), "standard input");
}

/**
 * Replaces a file so that, whenever we are killed or the disk fills, it is the old one or the new one.
 * Only its owner can read it, and a symbolic link stays one.
 */
export async function writeAtomic(path: string, content: string | Uint8Array): Promise<void> {
  try {
    const target = await followLinks(path);
    await Deno.mkdir(dirname(target), { recursive: true, mode: 0o700 });
    const draft = join(dirname(target), `.${basename(target)}.${crypto.randomUUID().slice(0, 8)}.tmp`);
    try {
      await writeDurably(draft, typeof content === "string" ? new TextEncoder().encode(content) : content);
      await Deno.rename(draft, target);
    } catch (error) {
      await Deno.remove(draft).catch(() => {});
      throw error;
    }
  } catch (error) {
    throw fileError("write", path, error);
  }
}

/**
 * Runs `work` while no other m-gpux process holds the lock for `path`. The operating system owns the lock, so a
 * process that is killed leaves none behind; the empty `.lock` file means nothing by itself.
 */
export async function withLock<T>(path: string, work: () => Promise<T>): Promise<T> {
  using lock = await openLock(path);
  if (!await pollUntil(() => lock.tryLock(true), { everyMs: 20, timeoutMs: LOCK_WAIT_MS })) {
    throw new CliError(`Cannot change ${path}: another m-gpux command has it locked`, {
      nextStep: "Let that command finish, then try again.",
    });
  }
  await removeDrafts(await followLinks(path));
  return await work();
}

/** Explains a failure of the file system. */
export function fileError(action: string, path: string, cause: unknown): CliError {
  if (cause instanceof CliError) return cause;
  const reason = messageOf(cause).replace(/ \(os error \d+\).*/s, "").toLowerCase();
  const full = /no space|quota|too large|not enough space/.test(reason);
  return new CliError(`Cannot ${action} ${path}: ${reason}`, {
    cause,
    nextStep: full ? "Free some disk space and try again." : "Check the path, its owner and its permissions.",
  });
}

function decode(bytes: Uint8Array, source: string): string {
  try {
    return decodeText(bytes);
  } catch (cause) {
    if (!(cause instanceof EncodingError)) throw cause;
    throw new CliError(`Cannot read ${source}: ${cause.message}`, { cause, nextStep: "Save it as UTF-8." });
  }
}

/** The size of a pipe or device is not known beforehand, so the limit is checked while reading. */
async function readAtMost(file: Pick<Deno.FsFile, "read">, maxBytes: number, source: string): Promise<Uint8Array> {
  const buffer = new Uint8Array(maxBytes + 1);
  for (let size = 0; size <= maxBytes;) {
    const count = await file.read(buffer.subarray(size));
    if (count === null) return buffer.slice(0, size);
    size += count;
  }
  throw new CliError(`Cannot read ${source}: it is larger than the limit of ${Math.ceil(maxBytes / 1024)} KiB`, {
    nextStep: "Check that it is what you meant to give.",
  });
}

async function writeDurably(path: string, bytes: Uint8Array): Promise<void> {
  using file = await Deno.open(path, { write: true, createNew: true, mode: 0o600 });
  for (let written = 0; written < bytes.length;) written += await file.write(bytes.subarray(written));
  await file.sync();
}

/** A writer that was killed leaves its draft behind, with secrets that the user may be about to remove. */
async function removeDrafts(path: string): Promise<void> {
  const [folder, prefix] = [dirname(path), `.${basename(path)}.`];
  for (const { name } of await Array.fromAsync(Deno.readDir(folder)).catch(() => [])) {
    if (name.startsWith(prefix) && DRAFT_ENDING.test(name.slice(prefix.length))) {
      await Deno.remove(join(folder, name)).catch(() => {});
    }
  }
}

async function openLock(path: string): Promise<Deno.FsFile> {
  try {
    const target = await followLinks(path);
    await Deno.mkdir(dirname(target), { recursive: true, mode: 0o700 });
    return await Deno.open(`${target}.lock`, { write: true, create: true, mode: 0o600 });
  } catch (error) {
    throw fileError("change", path, error);
  }
}

/** Unlike `Deno.realPath`, this also follows a link to a file that does not exist yet. */
async function followLinks(path: string): Promise<string> {
  for (let links = 0; links < MAX_LINKS; links++) {
    const target = await Deno.readLink(path).catch(() => undefined);
    if (target === undefined) return path;
    path = resolve(await Deno.realPath(dirname(path)), target);
  }
  throw new Error("too many levels of symbolic links");
}
