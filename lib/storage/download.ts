import { basename, dirname, join } from "node:path";
import { CliError } from "../base/errors.ts";
import { fileError } from "../base/files.ts";
import { mapLimited, sleep } from "../base/waiting.ts";
import { lookAt, nameProblem, obstacle } from "../hub/files/landing.ts";
import { shortHash } from "../hub/files/names.ts";
import { REMOTE_TICK_MS } from "../hub/files/sync_record.ts";
import type { Modal } from "../modal/client.ts";
import {
  localStamp,
  remoteStamp,
  sameContent,
  type Seen,
  type Transferred,
  type TransferWatch,
  withRecord,
} from "../modal/transfer_record.ts";
import { listFiles, readFile, type Volume, type VolumeEntry } from "../modal/volumes.ts";
import { entriesOf, type Place } from "./address.ts";

const PARALLEL_DOWNLOADS = 8;

export interface DownloadOptions extends TransferWatch {
  home: string;
  /** Replaces local files that differ. */
  overwrite?: boolean;
}

interface File {
  entry: VolumeEntry;
  target: string;
  /** The stamp of what was at `target` when it was judged. */
  before: string | undefined;
}

/**
 * Copies a folder's contents, or one file, to `local`, with flat memory. Each file appears whole or not at all, and one
 * that was cut short goes on from its last byte. Nothing is deleted, and nothing is written through a link.
 */
export function downloadFolder(
  modal: Modal,
  place: Place,
  local: string,
  options: DownloadOptions,
): Promise<Transferred> {
  const { volume } = place;
  return withRecord(options.home, { local, volume, remote: place.path }, async (record) => {
    const entries = await entriesOf(modal, place);
    const { files, skipped } = landings(entries, place, local);
    const verdicts = await mapLimited(files, PARALLEL_DOWNLOADS, async (file) => {
      const verdict = await judge(modal, volume, file, record.files.get(file.entry.path), options);
      if (verdict === "same") {
        record.files.set(file.entry.path, { local: file.before, remote: remoteStamp(file.entry) });
      }
      return verdict;
    });
    const wanted = files.filter((_, index) => verdicts[index] === "fetch");
    const conflicts = files.filter((_, index) => verdicts[index] === "conflict").map(({ entry }) => entry.path);
    const done = {
      copied: 0,
      bytes: 0,
      unchanged: files.length - wanted.length - conflicts.length,
      conflicts,
      skipped,
      missed: entries.filter(({ type }) => type === "file").length - files.length,
    };
    if (wanted.length === 0) return done;

    options.onStart?.(wanted.length, wanted.reduce((sum, { entry }) => sum + entry.size, 0));
    for (const { entry, target } of wanted) {
      const seen = record.files.get(entry.path);
      if (seen?.begun !== remoteStamp(entry)) await Deno.remove(draftOf(target)).catch(() => {});
      record.files.set(entry.path, { ...seen, begun: remoteStamp(entry) });
    }
    // After this pause, a change that the download misses has a later time than the one listed.
    await Promise.all([record.save(), sleep(REMOTE_TICK_MS, modal.signal)]);
    await mapLimited(wanted, PARALLEL_DOWNLOADS, async ({ entry, target, before }) => {
      const draft = draftOf(target);
      try {
        const isWhole = await fetchInto(modal, volume, entry, draft, options);
        if (isWhole && stampAt(target) === before) {
          Deno.renameSync(draft, target);
          record.files.set(entry.path, { local: stampAt(target), remote: remoteStamp(entry) });
          done.copied++;
          done.bytes += entry.size;
          return;
        }
        await Deno.remove(draft).catch(() => {});
        if (isWhole) return void conflicts.push(entry.path);
        skipped.push({ path: entry.path, reason: "it changed on the volume meanwhile" });
        done.missed++;
      } catch (error) {
        throw error instanceof CliError || modal.signal?.aborted ? error : fileError("write", target, error);
      }
    });
    return done;
  });
}

/** Where each file goes. Anything that ran on Modal may have chosen the names. */
function landings(
  entries: VolumeEntry[],
  place: Place,
  local: string,
): { files: File[] } & Pick<Transferred, "skipped"> {
  const files: File[] = [];
  const skipped: Transferred["skipped"] = [];
  for (const entry of entries.filter(({ type }) => type !== "directory")) {
    const [folder, path] = entry.path === place.path
      ? [dirname(local), basename(local)]
      : [local, entry.path.slice(place.path ? place.path.length + 1 : 0)];
    const target = join(folder, path);
    try {
      const reason = entry.type === "file"
        ? nameProblem(path) ?? obstacle(folder, path)
        : `it is ${entry.type === "symlink" ? "a link" : "not a regular file"}`;
      if (reason) skipped.push({ path: entry.path, reason });
      else files.push({ entry, target, before: stampAt(target) });
    } catch (error) {
      throw fileError("write", target, error);
    }
  }
  return { files, skipped };
}

async function judge(
  modal: Modal,
  volume: Volume,
  { entry, target, before }: File,
  seen: Seen | undefined,
  { overwrite }: DownloadOptions,
): Promise<"fetch" | "same" | "conflict"> {
  if (!before) return "fetch";
  if (seen?.local === before) return seen.remote === remoteStamp(entry) ? "same" : "fetch";
  if (overwrite) return "fetch";
  const isSame = lookAt(target)?.size === entry.size &&
    await sameContent(modal, { local: target, volume, remote: entry.path }, entry.size);
  return isSame ? "same" : "conflict";
}

/** Adds what the draft lacks. False if the file is no longer the one that was listed. */
async function fetchInto(
  modal: Modal,
  volume: Volume,
  entry: VolumeEntry,
  draft: string,
  { onProgress }: DownloadOptions,
): Promise<boolean> {
  await Deno.mkdir(dirname(draft), { recursive: true });
  using file = await Deno.open(draft, { append: true, create: true });
  const start = (await file.stat()).size;
  onProgress?.(start);
  if (start >= entry.size) return start === entry.size;
  const remote = await readFile(modal, volume, entry.path, { start });
  if (remote?.size !== entry.size) return false;
  if (start > 0) {
    // The rest of another version must not be joined to this beginning.
    const [now] = await listFiles(modal, volume, entry.path);
    if (!now || remoteStamp(now) !== remoteStamp(entry)) return false;
  }
  for await (const chunk of remote.chunks) {
    for (let written = 0; written < chunk.length;) written += await file.write(chunk.subarray(written));
    onProgress?.(chunk.length);
  }
  return true;
}

/** The same for every run, so that the next one finds it. A hub launch never uploads a file of such a name. */
function draftOf(target: string): string {
  return join(dirname(target), `.m-gpux-${shortHash(basename(target), 16)}.tmp`);
}

function stampAt(path: string): string | undefined {
  const info = lookAt(path);
  return info && localStamp(info);
}
