import { CliError } from "../../../lib/base/errors.ts";
import { formatBytes, listSome, plural } from "../../../lib/base/format.ts";
import { type Pulled, pullFiles, type PullOptions } from "../../../lib/hub/files/pull.ts";
import { KEPT } from "../../../lib/hub/files/replaced.ts";
import type { Workspace } from "../../../lib/hub/files/workspace.ts";
import { printError } from "../../../lib/terminal/errors.ts";
import { countBytes, Progress } from "../../../lib/terminal/progress.ts";
import type { Context } from "../../context.ts";
import { pullCommand } from "./describe.ts";
import { amountOf, bytesIn, noteIfLarge } from "./transfer.ts";

/** Pulls with progress, and says what came and what did not. With `asks`, a large download needs a yes. */
export async function download(
  ctx: Context,
  workspace: Workspace,
  { paths, overwrite, asks }: Pick<PullOptions, "paths" | "overwrite"> & { asks?: boolean } = {},
): Promise<Pulled> {
  using shown = new DisposableStack();
  let progress = shown.use(new Progress(ctx.io, "Looking for new files"));
  let count = countBytes(progress, 0);
  try {
    const pulled = await pullFiles(workspace, {
      paths,
      overwrite,
      async onStart(files): Promise<void> {
        progress[Symbol.dispose]();
        if (asks && noteIfLarge(ctx, files)) {
          await ctx.prompt.confirmOrThrow(`That is a large download: ${amountOf(files)}. Bring it home now?`);
        }
        progress = shown.use(new Progress(ctx.io, `Fetching ${amountOf(files)}`));
        count = countBytes(progress, bytesIn(files));
      },
      onProgress: (bytes) => count(bytes),
    });
    progress.done(arrivals(pulled));
    tellOfTheRest(ctx, workspace, pulled);
    return pulled;
  } catch (error) {
    workspace.modal.signal?.throwIfAborted();
    throw error;
  }
}

export interface Homecoming {
  /** Null if the files stay where they are. */
  pulled: Pulled | null;
  failed?: boolean;
}

/** The pull that follows a run. Its failure is only printed, so that it does not hide how the run ended. */
export async function bringHome(ctx: Context, workspace: Workspace): Promise<Homecoming> {
  const modal = ctx.signal.aborted ? workspace.modal : workspace.modal.with({ signal: ctx.signal });
  try {
    return { pulled: await download(ctx, { ...workspace, modal }, { asks: true }) };
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
    const isDeclined = error.isInterruption && !modal.signal?.aborted;
    if (!isDeclined) printError(ctx.io, error);
    return { pulled: null, failed: !isDeclined };
  }
}

function arrivals({ written }: Pulled): string {
  if (written.length === 0) return "No new files to bring home";
  return `Brought home ${amountOf(written)}:${listSome(written.map(({ path }) => path))}`;
}

function tellOfTheRest({ io }: Context, { volume }: Workspace, { conflicts, skipped, replaced }: Pulled): void {
  if (replaced) {
    const limits = `${KEPT.days} days or up to ${formatBytes(KEPT.bytes)}`;
    io.note(
      `  That replaced ${plural(replaced.paths.length, "file")} of yours, now in ${replaced.keptIn}\n` +
        `  (kept for ${limits}; those of the last ${KEPT.pulls} pulls always).`,
    );
  }
  if (skipped.length > 0) io.warn(`Not pulled:${listSome(skipped.map(({ path, reason }) => `${path} (${reason})`))}`);
  if (conflicts[0] === undefined) return;
  const path = `./${conflicts[0]}`;
  io.warn(
    `Changed both here and on the volume, so yours is kept:${listSome(conflicts)}\n` +
      `  See the volume's with \`${pullCommand(volume.name, path, "--to", ".m-gpux/remote")}\`,\n` +
      `  or take it with \`${pullCommand(volume.name, path, "--overwrite")}\`.`,
  );
}
