import { formatBytes, plural } from "../../../lib/base/format.ts";
import { type Pulled, pullFiles, type PullOptions } from "../../../lib/hub/files/pull.ts";
import { openWorkspace } from "../../../lib/hub/files/workspace.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import type { Volume } from "../../../lib/modal/volumes.ts";
import { Progress } from "../../../lib/terminal/progress.ts";
import type { Context } from "../../context.ts";
import { listSome } from "./describe.ts";
import { countBytes } from "./transfer.ts";

/** Pulls with progress, and says what came and what did not. */
export async function download(
  ctx: Context,
  modal: Modal,
  { folder, volume }: { folder: string; volume: Volume },
  { paths, overwrite }: Pick<PullOptions, "paths" | "overwrite"> = {},
): Promise<Pulled> {
  using progress = new Progress(ctx.io, "Looking for new files");
  let count = countBytes(progress, 0);
  try {
    const pulled = await pullFiles(await openWorkspace(modal, ctx.home, folder, volume), {
      paths,
      overwrite,
      onStart(files, bytes): void {
        progress.step(`Fetching ${plural(files, "file")}, ${formatBytes(bytes)}`);
        count = countBytes(progress, bytes);
      },
      onProgress: (bytes) => count(bytes),
    });
    progress.done(arrivals(pulled));
    warnOfTheRest(ctx, pulled);
    return pulled;
  } catch (error) {
    modal.signal?.throwIfAborted();
    throw error;
  }
}

function arrivals({ written }: Pulled): string {
  if (written.length === 0) return "No new files to bring home";
  const bytes = formatBytes(written.reduce((sum, { size }) => sum + size, 0));
  return `Brought home ${plural(written.length, "file")}, ${bytes}:${listSome(written.map(({ path }) => path))}`;
}

function warnOfTheRest({ io }: Context, { conflicts, skipped }: Pulled): void {
  if (skipped.length > 0) io.warn(`Not pulled:${listSome(skipped.map(({ path, reason }) => `${path} (${reason})`))}`);
  if (conflicts.length === 0) return;
  io.warn(
    `Changed both here and on the volume, so yours is kept:${listSome(conflicts)}\n` +
      "  Compare with `m-gpux hub pull PATH --to DIR`, or take the volume's with `m-gpux hub pull PATH --overwrite`.",
  );
}
