import { dirname, join } from "node:path";
import { CliError, usageError } from "../../base/errors.ts";
import { fileError } from "../../base/files.ts";
import { mapLimited, sleep } from "../../base/waiting.ts";
import { readFile, type VolumeEntry } from "../../modal/volumes.ts";
import { draftName, isExcluded, marksEnvironment } from "./exclusions.ts";
import { hashChunks, hashFile } from "./hash.ts";
import { lookAt, nameProblem, obstacle } from "./landing.ts";
import type { Skipped } from "./scan.ts";
import { isRemoteUnchanged, REMOTE_TICK_MS } from "./sync_record.ts";
import { listRemote, parentsOf, type Workspace } from "./workspace.ts";

const PARALLEL_DOWNLOADS = 8;

export interface PullOptions {
  /** Only these files and folders. Unlike the rest, they come back after being deleted here. */
  paths?: string[];
  /** Lets the volume win a conflict. */
  overwrite?: boolean;
  /** Receives how much there is to fetch, if there is anything. */
  onStart?: (files: number, bytes: number) => void;
  onProgress?: (bytes: number) => void;
}

export interface Pulled {
  written: { path: string; size: number }[];
  /** Paths that changed on both sides. The local file is untouched. */
  conflicts: string[];
  skipped: Skipped[];
}

type Verdict = "written" | "conflict" | "same" | Skipped;

/** Brings home what is new or changed on the volume. Each file appears whole or not at all, and none is deleted. */
export async function pullFiles(workspace: Workspace, options: PullOptions = {}): Promise<Pulled> {
  const entries = select([...(await listRemote(workspace)).values()], options.paths ?? []);
  const wanted = entries.filter((entry) =>
    options.paths?.length || !isRemoteUnchanged(workspace.synced.get(entry.path), entry)
  );
  const files = wanted.filter(({ type }) => type === "file");
  if (files.length > 0) {
    options.onStart?.(files.length, files.reduce((sum, { size }) => sum + size, 0));
    // After this pause, a change that the download misses has a later time than the one listed.
    await sleep(REMOTE_TICK_MS, workspace.modal.signal);
  }
  try {
    const verdicts = await mapLimited(wanted, PARALLEL_DOWNLOADS, (entry) => pullFile(workspace, entry, options));
    return {
      written: wanted.filter((_, index) => verdicts[index] === "written").map(({ path, size }) => ({ path, size })),
      conflicts: wanted.filter((_, index) => verdicts[index] === "conflict").map(({ path }) => path),
      skipped: verdicts.filter((verdict) => typeof verdict === "object"),
    };
  } finally {
    await workspace.synced.save();
  }
}

/** Ignore files do not apply: outputs are just what they tend to list. */
function select(entries: VolumeEntry[], paths: string[]): VolumeEntry[] {
  const environments = new Set(
    entries.filter(({ path }) => marksEnvironment(path.split("/").at(-1) ?? ""))
      .map(({ path }) => parentsOf(path).at(-1)),
  );
  const travelling = entries.filter(({ path }) =>
    !path.split("/").some(isExcluded) && !parentsOf(path).some((parent) => environments.has(parent))
  );
  const missing = paths.find((wanted) => !travelling.some(({ path }) => path === wanted));
  if (missing !== undefined) {
    const reason = entries.some(({ path }) => path === missing) ? "it is never copied" : "the volume has no such path";
    throw usageError(`Cannot pull "${missing}": ${reason}`, "Name a file or folder as it is under /workspace.");
  }
  const isNamed = (path: string): boolean => paths.some((named) => `${path}/`.startsWith(`${named}/`));
  return travelling.filter(({ path, type }) => type !== "directory" && (paths.length === 0 || isNamed(path)));
}

async function pullFile(workspace: Workspace, entry: VolumeEntry, options: PullOptions): Promise<Verdict> {
  const { path, type } = entry;
  if (type !== "file") return { path, reason: type === "symlink" ? "it is a link" : "it is not a regular file" };
  const target = join(workspace.folder, path);
  const draft = join(dirname(target), draftName());
  try {
    const reason = nameProblem(path) ?? obstacle(workspace.folder, path);
    if (reason) return { path, reason };
    const sha256 = await download(workspace, path, draft, options).catch(removing(draft));
    return sha256 ? await settle(workspace, entry, { draft, sha256 }, options).catch(removing(draft)) : "same";
  } catch (error) {
    if (error instanceof CliError || workspace.modal.signal?.aborted) throw error;
    if (/name too long/i.test(String(error))) return { path, reason: "its name is too long" };
    throw fileError("write", target, error);
  }
}

function removing(draft: string): (error: unknown) => Promise<never> {
  return async (error) => {
    await Deno.remove(draft).catch(() => {});
    throw error;
  };
}

/** Returns the content's hash, or nothing if the file has gone since it was listed. */
async function download(
  { modal, volume }: Workspace,
  path: string,
  draft: string,
  { onProgress }: PullOptions,
): Promise<string | undefined> {
  const remote = await readFile(modal, volume, path);
  if (!remote) return undefined;
  await Deno.mkdir(dirname(draft), { recursive: true });
  using file = await Deno.open(draft, { write: true, createNew: true });
  async function* writing(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      for (let written = 0; written < chunk.length;) written += await file.write(chunk.subarray(written));
      onProgress?.(chunk.length);
      yield chunk;
    }
  }
  return await hashChunks(writing(remote.chunks));
}

/** Decides between the local file and the downloaded draft, which it uses up. */
async function settle(
  { modal, folder, synced }: Workspace,
  { path, size, modifiedAt }: VolumeEntry,
  { draft, sha256 }: { draft: string; sha256: string },
  { paths, overwrite }: PullOptions,
): Promise<Verdict> {
  const target = join(folder, path);
  const before = lookAt(target);
  const local = before && await hashFile(target, modal.signal);
  const agreed = synced.get(path)?.sha256;
  const now = lookAt(target);
  const editedMeanwhile = now?.size !== before?.size || now?.mtime?.getTime() !== before?.mtime?.getTime();

  // Nothing is awaited from that last look to the rename, so two names for one file cannot both win.
  let verdict: Verdict = "written";
  if (local === sha256 || (sha256 === agreed && (local || !paths?.length))) verdict = "same";
  else if (editedMeanwhile || (local && local !== agreed && !overwrite)) verdict = "conflict";

  if (verdict === "written") replace(target, draft, now);
  else Deno.removeSync(draft);
  if (verdict !== "conflict") synced.set({ path, sha256, size, localMs: null, remoteMs: modifiedAt.getTime() });
  return verdict;
}

function replace(target: string, draft: string, old: Deno.FileInfo | undefined): void {
  if (old?.mode && Deno.build.os !== "windows") Deno.chmodSync(draft, old.mode & 0o777);
  Deno.renameSync(draft, target);
}
