import { dirname, join } from "node:path";
import { CliError, usageError } from "../../base/errors.ts";
import { fileError } from "../../base/files.ts";
import { mapLimited, sleep } from "../../base/waiting.ts";
import type { VolumeEntry } from "../../modal/volumes.ts";
import { isCredentialPlace } from "./credentials.ts";
import { draftName, isPrivate, isRebuilt, marksEnvironment } from "./exclusions.ts";
import { hashChunks, hashFile } from "./hash.ts";
import { lookAt, nameProblem, obstacle, parentsOf } from "./landing.ts";
import { dropOldCopies, keepCopy, REPLACED_FOLDER, stampOf } from "./replaced.ts";
import type { Skipped } from "./scan.ts";
import { isRemoteUnchanged, REMOTE_TICK_MS } from "./sync_record.ts";
import { remoteOf, type Workspace } from "./workspace.ts";

const PARALLEL_DOWNLOADS = 8;

export interface PullOptions {
  /** Only these files and folders. Unlike the rest, they come back after being deleted here. */
  paths?: string[];
  /** Lets the volume win a conflict. */
  overwrite?: boolean;
  /** Receives what there is to fetch, if there is anything. It may throw, and then nothing is. */
  onStart?: (files: VolumeEntry[]) => void | Promise<void>;
  onProgress?: (bytes: number) => void;
}

export interface Pulled {
  written: { path: string; size: number }[];
  /** Paths that changed on both sides. The local file is untouched. */
  conflicts: string[];
  skipped: Skipped[];
  /** The local files that were written over, and where in the folder their old content is kept. */
  replaced?: { paths: string[]; keptIn: string };
}

type Verdict = "new" | "replaced" | "conflict" | "same" | Skipped;

/** One pull's options, and where it keeps what it replaces. */
type Pull = PullOptions & { keptIn: string };

/** Brings home what is new or changed on the volume. Each file appears whole or not at all, and none is deleted. */
export async function pullFiles(workspace: Workspace, options: PullOptions = {}): Promise<Pulled> {
  const { modal, folder, synced } = workspace;
  const listing = await remoteOf(workspace).list();
  const executables = new Set(await remoteOf(workspace).executables(listing));
  const entries = select(workspace, [...listing.values()], options.paths ?? []);
  const isByName = Boolean(options.paths?.length);
  const changed = entries.filter((entry) => isByName || !isRemoteUnchanged(synced.get(entry.path), entry));
  // After this pause, a change that the reading misses has a later time than the one listed.
  if (changed.some(({ type }) => type === "file")) await sleep(REMOTE_TICK_MS, modal.signal);
  const wanted = isByName ? changed : await withoutUnaltered(workspace, changed);
  const files = wanted.filter(({ type }) => type === "file");
  if (files.length > 0) await options.onStart?.(files);
  const pull = { ...options, keptIn: `${REPLACED_FOLDER}/${stampOf(new Date())}` };
  try {
    const verdicts = await mapLimited(wanted, PARALLEL_DOWNLOADS, (entry) => pullFile(workspace, entry, pull));
    const judged = (...kinds: Verdict[]): VolumeEntry[] =>
      wanted.filter((_, index) => kinds.includes(verdicts[index]!));
    const fresh = new Set(judged("new"));
    for (const entry of entries) if (executables.has(entry.path)) makeExecutable(workspace, entry, fresh.has(entry));
    const replaced = judged("replaced").map(({ path }) => path);
    if (replaced.length > 0) {
      await dropOldCopies(folder, new Date()).catch((error) =>
        Promise.reject(fileError("tidy", REPLACED_FOLDER, error))
      );
    }
    return {
      written: judged("new", "replaced").map(({ path, size }) => ({ path, size })),
      conflicts: judged("conflict").map(({ path }) => path),
      skipped: verdicts.filter((verdict) => typeof verdict === "object"),
      ...replaced.length > 0 && { replaced: { paths: replaced, keptIn: pull.keptIn } },
    };
  } finally {
    await synced.save();
  }
}

/** Ignore files do not apply: outputs are just what they tend to list. What was uploaded may always come back. */
function select({ synced }: Workspace, entries: VolumeEntry[], paths: string[]): VolumeEntry[] {
  const environments = new Set(
    entries.filter(({ path }) => marksEnvironment(path.split("/").at(-1) ?? ""))
      .map(({ path }) => parentsOf(path).at(-1)),
  );
  const stays = (path: string): boolean =>
    path.split("/").some((name) => isPrivate(name) || isRebuilt(name)) ||
    [...parentsOf(path), path].some((each) => environments.has(each) || isCredentialPlace(each));
  const travelling = entries.filter(({ path }) => synced.get(path) || !stays(path));
  const missing = paths.find((wanted) => !travelling.some(({ path }) => path === wanted));
  if (missing !== undefined) {
    const reason = entries.some(({ path }) => path === missing) ? "it is never copied" : "the volume has no such path";
    throw usageError(`Cannot pull "${missing}": ${reason}`, "Name a file or folder as it is under /workspace.");
  }
  const isNamed = (path: string): boolean => paths.some((named) => `${path}/`.startsWith(`${named}/`));
  return travelling.filter(({ path, type }) => type !== "directory" && (paths.length === 0 || isNamed(path)));
}

/** What was sent to a running session has no recorded time. Its hash shows that it need not come back. */
async function withoutUnaltered({ live, synced }: Workspace, entries: VolumeEntry[]): Promise<VolumeEntry[]> {
  const unsure = entries.filter(({ path, type, size }) => type === "file" && synced.get(path)?.size === size);
  const hashes = unsure.length > 0 ? await live?.hashes?.(unsure.map(({ path }) => path)) : undefined;
  return entries.filter(({ path, modifiedAt }) => {
    const agreed = synced.get(path);
    if (!agreed || hashes?.get(path) !== agreed.sha256) return true;
    synced.set({ ...agreed, remoteMs: modifiedAt.getTime() });
    return false;
  });
}

async function pullFile(workspace: Workspace, entry: VolumeEntry, options: Pull): Promise<Verdict> {
  const { path, type } = entry;
  if (type !== "file") return { path, reason: type === "symlink" ? "it is a link" : "it is not a regular file" };
  const target = join(workspace.folder, path);
  const draft = join(dirname(target), draftName());
  try {
    const reason = nameProblem(path) ?? obstacle(workspace.folder, path) ??
      (lookAt(target) && obstacle(workspace.folder, `${options.keptIn}/${path}`));
    if (reason) return { path, reason };
    const sha256 = await download(workspace, path, draft, options).catch(removing(draft));
    if (sha256) return await settle(workspace, entry, { draft, sha256 }, options).catch(removing(draft));
    await Deno.remove(draft);
    return "same";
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
  workspace: Workspace,
  path: string,
  draft: string,
  { onProgress }: PullOptions,
): Promise<string | undefined> {
  await Deno.mkdir(dirname(draft), { recursive: true });
  using file = await Deno.open(draft, { write: true, createNew: true });
  const remote = await remoteOf(workspace).read(path);
  if (!remote) return undefined;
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
  { paths, overwrite, keptIn }: Pull,
): Promise<Verdict> {
  const target = join(folder, path);
  const before = lookAt(target);
  const local = before && await hashFile(target, modal.signal);
  const agreed = synced.get(path)?.sha256;
  const now = lookAt(target);
  const editedMeanwhile = now?.size !== before?.size || now?.mtime?.getTime() !== before?.mtime?.getTime();

  // Nothing is awaited from that last look to the rename, so two names for one file cannot both win.
  let verdict: Verdict = now ? "replaced" : "new";
  if (local === sha256 || (sha256 === agreed && (local || !paths?.length))) verdict = "same";
  else if (editedMeanwhile || (local && local !== agreed && !overwrite)) verdict = "conflict";

  if (verdict === "replaced") keepCopy(folder, path, `${keptIn}/${path}`);
  if (verdict === "replaced" || verdict === "new") replace(target, draft, now);
  else Deno.removeSync(draft);
  if (verdict !== "conflict") synced.set({ path, sha256, size, localMs: null, remoteMs: modifiedAt.getTime() });
  return verdict;
}

function replace(target: string, draft: string, old: Deno.FileInfo | undefined): void {
  if (old?.mode && Deno.build.os !== "windows") Deno.chmodSync(draft, old.mode & 0o777);
  Deno.renameSync(draft, target);
}

/** The bit is given once, so that taking it away here lasts. */
function makeExecutable({ folder, synced }: Workspace, entry: VolumeEntry, isNew: boolean): void {
  const agreed = synced.get(entry.path);
  if (Deno.build.os === "windows" || !agreed || !isRemoteUnchanged(agreed, entry) || (agreed.executable && !isNew)) {
    return;
  }
  const target = join(folder, entry.path);
  try {
    const mode = !obstacle(folder, entry.path) && lookAt(target)?.mode;
    if (!mode) return;
    Deno.chmodSync(target, (mode | (mode & 0o444) >> 2) & 0o777);
  } catch (error) {
    throw fileError("change", target, error);
  }
  synced.set({ ...agreed, executable: true });
}
