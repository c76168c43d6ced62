import { CliError } from "../../../lib/base/errors.ts";
import { formatBytes, plural } from "../../../lib/base/format.ts";
import { planPush, type Push, sendFiles } from "../../../lib/hub/files/push.ts";
import { type LocalFile, scanFolder } from "../../../lib/hub/files/scan.ts";
import { openWorkspace, type Workspace } from "../../../lib/hub/files/workspace.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { ensureVolume, type Volume } from "../../../lib/modal/volumes.ts";
import { Progress } from "../../../lib/terminal/progress.ts";
import type { Context } from "../../context.ts";
import { listSome } from "../session/describe.ts";
import { countBytes } from "../session/transfer.ts";

/** An upload past either of these is asked about. */
const LARGE = { bytes: 2 ** 30, files: 20_000 };

interface UploadOptions {
  overwrite: boolean;
  /** Whether a running session has the same volume. */
  shared: boolean;
  script?: string;
}

/** Brings the volume up to date with the folder, without losing what has changed on the volume. */
export async function upload(
  ctx: Context,
  modal: Modal,
  { folder, volumeName }: { folder: string; volumeName: string },
  { overwrite, shared, script }: UploadOptions,
): Promise<{ folder: string; volume: Volume }> {
  const workspace = await openWorkspace(modal, ctx.home, folder, await ensureVolume(modal, volumeName));
  const push = await compare(ctx, workspace);
  const kept = overwrite ? [] : push.conflicts.map(({ path }) => path);
  if (script !== undefined && [...kept, ...push.blocked].includes(script)) throw staleScript(script);
  warnOfDifferences(ctx, push, kept);

  const files = overwrite ? [...push.send, ...push.conflicts] : push.send;
  const size = `${plural(files.length, "file")}, ${formatBytes(bytesIn(files))}`;
  if (files.length > LARGE.files || bytesIn(files) > LARGE.bytes) {
    const largest = files.toSorted((a, b) => b.size - a.size).slice(0, 3);
    ctx.io.note(`The largest:${listSome(largest.map(({ path, size }) => `${path} (${formatBytes(size)})`))}`);
    await ctx.prompt.confirmOrThrow(`That is a large upload: ${size}. (.mgpuxignore leaves files out.) Send it?`);
  }
  await send(ctx, workspace, files, { shared, size });
  return workspace;
}

/** The folder is listed again: its files may have been edited while the plan was on the screen. */
async function compare(ctx: Context, workspace: Workspace): Promise<Push> {
  using _ = new Progress(ctx.io, "Comparing files");
  return await planPush(workspace, (await scanFolder(workspace.folder)).files);
}

async function send(
  ctx: Context,
  workspace: Workspace,
  files: LocalFile[],
  { shared, size }: { shared: boolean; size: string },
): Promise<void> {
  if (files.length === 0) {
    ctx.io.success("Nothing to upload");
    return await workspace.synced.save();
  }
  using progress = new Progress(ctx.io, `Uploading ${size}`);
  const modal = workspace.modal.with({ signal: ctx.signal });
  await sendFiles({ ...workspace, modal }, files, { shared, onProgress: countBytes(progress, bytesIn(files)) })
    .catch((error: unknown) => Promise.reject(ctx.signal.reason ?? error));
  progress.done(`Uploaded ${size}`);
}

function warnOfDifferences({ io }: Context, { newerRemotely, blocked }: Push, kept: string[]): void {
  if (newerRemotely.length > 0) {
    io.note(`Newer on the volume, and kept there (\`m-gpux hub pull\` brings them home):${listSome(newerRemotely)}`);
  }
  if (kept.length > 0) {
    io.warn(`Changed both here and on the volume, so not uploaded (--overwrite sends them):${listSome(kept)}`);
  }
  if (blocked.length > 0) io.warn(`Not uploaded, as the volume has something else in the way:${listSome(blocked)}`);
}

function staleScript(script: string): CliError {
  return new CliError(`Cannot run "${script}": it has changed both here and on the volume`, {
    nextStep: "Pass --overwrite to run yours, or take the volume's with `m-gpux hub pull PATH --overwrite`.",
  });
}

function bytesIn(files: LocalFile[]): number {
  return files.reduce((sum, { size }) => sum + size, 0);
}
