import { join, posix } from "node:path";
import { fileError } from "../base/files.ts";
import { mapLimited } from "../base/waiting.ts";
import type { Modal } from "./client.ts";
import {
  localStamp,
  remoteStamp,
  type Route,
  sameContent,
  type Seen,
  type Transferred,
  type TransferWatch,
  withRecord,
} from "./transfer_record.ts";
import { writeFiles } from "./volume_writes.ts";
import { listFiles, type Volume, type VolumeEntry } from "./volumes.ts";

const PARALLEL_COMPARISONS = 8;
/** Files are sent in steps of about this size, so that an interruption keeps the steps before it. */
const STEP_BYTES = 256 * 1024 * 1024;
const STEP_FILES = 1000;

export interface UploadOptions extends TransferWatch {
  /** `MGPUX_HOME`, where it remembers what it has sent. */
  home: string;
  /** Replaces files that something else has put on the volume or changed there. */
  overwrite?: boolean;
  /** Why a file or folder inside the folder is not to be sent, given its name. */
  leaveOut?: (name: string) => string | undefined;
}

interface File {
  source: string;
  /** On the volume. */
  path: string;
  size: number;
  mode: number;
  stamp: string;
}

type Verdict = "send" | "same" | "conflict";

/**
 * Copies a local folder's contents, or one file, to a path on a volume, with flat memory. What is there already is not
 * sent, so running it again goes on from where it was interrupted. A link to a file is sent as that file, which is how
 * Hugging Face's cache holds a model. Nothing on the volume is deleted.
 */
export function uploadFolder(modal: Modal, route: Route, options: UploadOptions): Promise<Transferred> {
  const { volume } = route;
  return withRecord(options.home, route, async (record) => {
    const { files: found, skipped } = scan(route, options);
    const listing = await listUnder(modal, volume, route.remote);
    const files = found.filter(({ path }) => {
      const reason = obstacle(listing, path);
      if (reason) skipped.push({ path, reason });
      return !reason;
    });
    const verdicts = await mapLimited(files, PARALLEL_COMPARISONS, async (file) => {
      const remote = listing.get(file.path);
      if (!remote) return "send";
      const verdict = await judge(modal, volume, { file, remote, seen: record.files.get(file.path) }, options);
      if (verdict === "same") record.files.set(file.path, { local: file.stamp, remote: remoteStamp(remote) });
      return verdict;
    });
    const judged = (verdict: Verdict): File[] => files.filter((_, index) => verdicts[index] === verdict);
    const wanted = judged("send");
    const bytes = wanted.reduce((sum, { size }) => sum + size, 0);

    if (wanted.length > 0) {
      options.onStart?.(wanted.length, bytes);
      for (const { path, stamp } of wanted) record.files.set(path, { ...record.files.get(path), begun: stamp });
      await record.save();
      for (const step of steps(wanted)) await writeFiles(modal, volume, step, { onProgress: options.onProgress });
      const arrived = await listUnder(modal, volume, route.remote);
      for (const { path, stamp, size } of wanted) {
        const remote = arrived.get(path);
        if (remote?.size === size) record.files.set(path, { local: stamp, remote: remoteStamp(remote) });
      }
    }
    const conflicts = judged("conflict").map(({ path }) => path);
    const missed = found.length - files.length;
    return { copied: wanted.length, bytes, unchanged: judged("same").length, conflicts, skipped, missed };
  });
}

async function judge(
  modal: Modal,
  volume: Volume,
  { file, remote, seen }: { file: File; remote: VolumeEntry; seen: Seen | undefined },
  { overwrite }: UploadOptions,
): Promise<Verdict> {
  if (seen?.remote === remoteStamp(remote)) return seen.local === file.stamp && !seen.begun ? "same" : "send";
  // Sending content that Modal already holds costs less than fetching it for a comparison.
  if (overwrite || (seen?.begun === file.stamp && remote.size === file.size)) return "send";
  const isSame = remote.size === file.size &&
    await sameContent(modal, { local: file.source, volume, remote: file.path }, file.size);
  return isSame ? "same" : "conflict";
}

function scan(
  { local, remote }: Route,
  { leaveOut }: UploadOptions,
): { files: File[]; skipped: Transferred["skipped"] } {
  const files: File[] = [];
  const skipped: Transferred["skipped"] = [];

  function visit(source: string, path: string, isLink: boolean): void {
    const info = Deno.statSync(source);
    if (info.isFile) {
      const mode = (info.mode ?? 0) & 0o100 ? 0o755 : 0o644;
      return void files.push({ source, path, size: info.size, mode, stamp: localStamp(info) });
    }
    if (!info.isDirectory) return void skipped.push({ path, reason: "it is not a regular file" });
    if (isLink) return void skipped.push({ path, reason: "it is a link to a folder" });
    for (const { name, isSymlink } of [...Deno.readDirSync(source)].sort((a, b) => a.name < b.name ? -1 : 1)) {
      const inner = posix.join(path, name);
      const reason = leaveOut?.(name);
      try {
        if (reason) skipped.push({ path: inner, reason });
        else visit(join(source, name), inner, isSymlink);
      } catch (error) {
        if (!isSymlink) throw fileError("read", join(source, name), error);
        skipped.push({ path: inner, reason: "it is a broken link" });
      }
    }
  }

  try {
    visit(local, remote, false);
  } catch (error) {
    throw fileError("read", local, error);
  }
  return { files, skipped };
}

async function listUnder(modal: Modal, volume: Volume, path: string): Promise<Map<string, VolumeEntry>> {
  const entries = await listFiles(modal, volume, path || "/", { recursive: true });
  return new Map(entries.map((entry) => [entry.path, entry]));
}

function obstacle(listing: Map<string, VolumeEntry>, path: string): string | undefined {
  if ((listing.get(path)?.type ?? "file") !== "file") return "the volume has a folder or link of that name";
  for (let parent = posix.dirname(path); parent !== "."; parent = posix.dirname(parent)) {
    if ((listing.get(parent)?.type ?? "directory") !== "directory") return `"${parent}" is not a folder on the volume`;
  }
}

function* steps(files: File[]): Generator<File[]> {
  let step: File[] = [];
  let bytes = 0;
  for (const file of files) {
    step.push(file);
    bytes += file.size;
    if (bytes < STEP_BYTES && step.length < STEP_FILES) continue;
    yield step;
    [step, bytes] = [[], 0];
  }
  if (step.length > 0) yield step;
}
