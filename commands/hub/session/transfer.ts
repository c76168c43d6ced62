import { formatBytes, listSome, plural } from "../../../lib/base/format.ts";
import type { Context } from "../../context.ts";

/** A transfer past either of these is asked about. */
const LARGE = { bytes: 2 ** 30, files: 20_000 };

type Files = { path: string; size: number }[];

/** Such as `3 files, 1.2 MiB`. */
export function amountOf(files: Files): string {
  return `${plural(files.length, "file")}, ${formatBytes(bytesIn(files))}`;
}

export function bytesIn(files: Files): number {
  return files.reduce((sum, { size }) => sum + size, 0);
}

/** If a transfer is large enough to ask about, names its largest files and returns true. */
export function noteIfLarge({ io }: Context, files: Files): boolean {
  if (files.length <= LARGE.files && bytesIn(files) <= LARGE.bytes) return false;
  const largest = files.toSorted((a, b) => b.size - a.size).slice(0, 3);
  io.note(`The largest:${listSome(largest.map(({ path, size }) => `${path} (${formatBytes(size)})`))}`);
  return true;
}
