import { join } from "node:path";
import { mapLimited, sleep } from "../../base/waiting.ts";
import type { VolumeEntry } from "../../modal/volumes.ts";
import { hashChunks, hashFile } from "./hash.ts";
import { parentsOf } from "./landing.ts";
import type { LocalFile } from "./scan.ts";
import { type Agreed, isRemoteUnchanged, REMOTE_TICK_MS, trustedLocalMs } from "./sync_record.ts";
import { type Listing, remoteOf, type Workspace } from "./workspace.ts";

const PARALLEL_COMPARISONS = 8;
const FILES_PER_STEP = 1000;

/** What a launch has to do about the folder's files. */
export interface Push {
  /** New here, or changed only here. */
  send: LocalFile[];
  /** Changed on both sides. */
  conflicts: LocalFile[];
  /** Paths that changed only on the volume. */
  newerRemotely: string[];
  /** Paths at which one side has a file, and the other a folder or a link. */
  blocked: string[];
}

type Verdict = keyof Push | "same";

/** Compares files with their remote copies. It changes nothing but the record in memory. */
export async function planPush(workspace: Workspace, files: LocalFile[], remote: Listing): Promise<Push> {
  const verdicts = await mapLimited(files, PARALLEL_COMPARISONS, (file) => compare(workspace, file, remote));
  const judged = (verdict: Verdict): LocalFile[] => files.filter((_, index) => verdicts[index] === verdict);
  return {
    send: judged("send"),
    conflicts: judged("conflicts"),
    newerRemotely: judged("newerRemotely").map(({ path }) => path),
    blocked: judged("blocked").map(({ path }) => path),
  };
}

export interface SendOptions {
  /** Whether a running session may be writing to the volume. Its listing then proves nothing about what was sent. */
  shared?: boolean;
  onProgress?: (bytes: number) => void;
}

/**
 * Uploads files and records them, even if only some arrive. Nothing on the volume is ever deleted.
 * After a success, the caller saves the record: a large one takes a while, which other work can use.
 */
export async function sendFiles(workspace: Workspace, files: LocalFile[], options: SendOptions = {}): Promise<void> {
  const { folder, synced } = workspace;
  const sent: Agreed[] = [];
  try {
    for (let start = 0; start < files.length; start += FILES_PER_STEP) {
      const step = files.slice(start, start + FILES_PER_STEP);
      const records = await mapLimited(step, PARALLEL_COMPARISONS, (file) => describe(workspace, file));
      const uploads = step.map(({ path, executable }) => ({
        path,
        source: join(folder, path),
        mode: executable ? 0o755 : 0o644,
      }));
      await remoteOf(workspace).write(uploads, options.onProgress);
      for (const record of records) synced.set(record);
      sent.push(...records);
    }
    if (sent.length > 0 && !options.shared) await recordRemoteTimes(workspace, sent);
  } catch (error) {
    await synced.save();
    throw error;
  }
}

async function recordRemoteTimes(workspace: Workspace, sent: Agreed[]): Promise<void> {
  // The pause gives whatever the coming session writes a later time than these.
  const [remote] = await Promise.all([remoteOf(workspace).list(), sleep(REMOTE_TICK_MS, workspace.modal.signal)]);
  for (const record of sent) {
    workspace.synced.set({ ...record, remoteMs: remote.get(record.path)?.modifiedAt.getTime() ?? null });
  }
}

async function compare(workspace: Workspace, file: LocalFile, listing: Listing): Promise<Verdict> {
  const { synced } = workspace;
  if (parentsOf(file.path).some((path) => (listing.get(path)?.type ?? "directory") !== "directory")) return "blocked";
  const remote = listing.get(file.path);
  if (!remote) return "send";
  if (remote.type !== "file") return "blocked";

  const agreed = synced.get(file.path);
  const local = await describe(workspace, file);
  if (local.sha256 === agreed?.sha256) {
    if (local.localMs !== agreed.localMs) synced.set({ ...agreed, localMs: local.localMs });
    const unknown = agreed.remoteMs === null && agreed.size === remote.size;
    if (isRemoteUnchanged(agreed, remote)) return file.executable && agreed.executable === false ? "send" : "same";
    return unknown ? "same" : "newerRemotely";
  }
  const remoteHash = await hashRemote(workspace, remote, file.size);
  if (remoteHash !== local.sha256) return agreed && remoteHash === agreed.sha256 ? "send" : "conflicts";
  synced.set(local);
  return "same";
}

/** The record that `file` would have if the volume had it too. An untouched file is not read again. */
async function describe({ modal, folder, synced }: Workspace, file: LocalFile): Promise<Agreed> {
  const { path, size, modifiedMs, executable } = file;
  const agreed = synced.get(path);
  const localMs = trustedLocalMs(modifiedMs);
  const untouched = agreed?.size === size && agreed.localMs === modifiedMs;
  const sha256 = untouched ? agreed.sha256 : await hashFile(join(folder, path), modal.signal);
  return { path, sha256, size, localMs, remoteMs: null, executable };
}

/** Downloads a file only if its size leaves the question open. Null if it matches nothing known. */
async function hashRemote(workspace: Workspace, remote: VolumeEntry, localSize: number): Promise<string | null> {
  const agreed = workspace.synced.get(remote.path);
  if (agreed && isRemoteUnchanged(agreed, remote)) return agreed.sha256;
  if (remote.size !== localSize && remote.size !== agreed?.size) return null;
  const file = await remoteOf(workspace).read(remote.path);
  return file ? await hashChunks(file.chunks) : null;
}
