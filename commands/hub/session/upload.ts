import { CliError } from "../../../lib/base/errors.ts";
import { formatBytes, listSome } from "../../../lib/base/format.ts";
import { OWN_IGNORE_FILE } from "../../../lib/hub/files/ignore_rules.ts";
import { type LeftOut, leftOutOf } from "../../../lib/hub/files/left_out.ts";
import { planPush, type Push, sendFiles } from "../../../lib/hub/files/push.ts";
import { type LocalFile, type Scan, withoutKeys } from "../../../lib/hub/files/scan.ts";
import { planTidying, type Tidying } from "../../../lib/hub/files/tidy.ts";
import type { Listing, Workspace } from "../../../lib/hub/files/workspace.ts";
import { countBytes, Progress } from "../../../lib/terminal/progress.ts";
import type { Context } from "../../context.ts";
import { pullCommand } from "./describe.ts";
import { amountOf, bytesIn, noteIfLarge } from "./transfer.ts";

interface UploadOptions {
  overwrite: boolean;
  prune: boolean;
  /** Whether a running session has the same volume. */
  shared: boolean;
  script?: string;
}

/**
 * Brings the remote copy up to date with the folder, without losing what has changed there. The caller saves the
 * workspace's record, and has the supervisor do the `tidying`.
 */
export async function upload(
  ctx: Context,
  workspace: Workspace,
  bothSides: Promise<[Scan, Listing]>,
  { overwrite, prune, shared, script }: UploadOptions,
): Promise<{ scan: Scan; sent: LocalFile[]; tidying: Tidying }> {
  using progress = new Progress(ctx.io, "Comparing files");
  const [scan, listing] = await bothSides;
  const push = await planPush(workspace, scan.files, listing);
  const { tidying, kept } = planTidying(workspace, scan, listing, { prune });
  progress[Symbol.dispose]();

  const conflicts = overwrite ? [] : push.conflicts.map(({ path }) => path);
  if (script !== undefined && [...conflicts, ...push.blocked].includes(script)) throw staleScript(workspace, script);
  warnOfDifferences(ctx, workspace, push, conflicts);
  tellOfDeleted(ctx, tidying, kept);

  const sent = withoutKeys(scan, overwrite ? [...push.send, ...push.conflicts] : push.send);
  if (noteIfLarge(ctx, sent)) {
    await ctx.prompt.confirmOrThrow(
      `That is a large upload: ${amountOf(sent)}. (.mgpuxignore leaves files out.) Send it?`,
    );
  }
  await send(ctx, workspace, sent, shared);
  return { scan, sent, tidying };
}

/** What is not uploaded although the user may expect it to be, as paragraphs. */
export function leftOutNotices(scan: Scan): string[] {
  const { credential = [], ignored = [] } = Object.groupBy(leftOutOf(scan), ({ reason }) => reason);
  const describe = ({ path, bytes, atLeast, line }: LeftOut): string =>
    `${path} (${atLeast ? "over " : ""}${formatBytes(bytes)}): ${line}`;
  const lists: [heading: string, items: string[]][] = [
    [`Held back as credentials. To send one, add its line to ${OWN_IGNORE_FILE}`, credential.map(describe)],
    [`Left out by .gitignore. If the run needs one, add its line to ${OWN_IGNORE_FILE}`, ignored.map(describe)],
    ["Left out", scan.skipped.map(({ path, reason }) => `${path} (${reason})`)],
  ];
  const paragraphs = lists.filter(([, items]) => items.length > 0).map(([head, items]) => `${head}:${listSome(items)}`);
  return [...scan.warnings, ...paragraphs];
}

async function send(ctx: Context, workspace: Workspace, files: LocalFile[], shared: boolean): Promise<void> {
  if (files.length === 0) return ctx.io.success("Nothing to upload");
  using progress = new Progress(ctx.io, `Uploading ${amountOf(files)}`);
  const modal = workspace.modal.with({ signal: ctx.signal });
  await sendFiles({ ...workspace, modal }, files, { shared, onProgress: countBytes(progress, bytesIn(files)) })
    .catch((error: unknown) => Promise.reject(ctx.signal.reason ?? error));
  progress.done(`Uploaded ${amountOf(files)}`);
}

function warnOfDifferences({ io }: Context, { volume }: Workspace, push: Push, conflicts: string[]): void {
  const { newerRemotely, blocked } = push;
  if (newerRemotely.length > 0) {
    const pull = pullCommand(volume.name);
    io.note(`Newer on the volume, and kept there (\`${pull}\` brings them home):${listSome(newerRemotely)}`);
  }
  if (conflicts.length > 0) {
    io.warn(`Changed both here and on the volume, so not uploaded (--overwrite sends them):${listSome(conflicts)}`);
  }
  if (blocked.length > 0) io.warn(`Not uploaded, as the volume has something else in the way:${listSome(blocked)}`);
}

function tellOfDeleted({ io }: Context, { setAside, aside }: Tidying, kept: string[]): void {
  if (setAside.length > 0) io.note(`Deleted here, so set aside in ${aside} on the volume:${listSome(setAside)}`);
  if (kept.length > 0) io.note(`Deleted here, but still on the volume (--prune sets them aside):${listSome(kept)}`);
}

function staleScript({ volume }: Workspace, script: string): CliError {
  const pull = pullCommand(volume.name, `./${script}`, "--overwrite");
  return new CliError(`Cannot run "${script}": it has changed both here and on the volume`, {
    nextStep: `Pass --overwrite to run yours, or take the volume's with \`${pull}\`.`,
  });
}
