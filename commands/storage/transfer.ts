import { EXIT, interrupted } from "../../lib/base/errors.ts";
import { formatBytes, listSome, plural } from "../../lib/base/format.ts";
import type { Transferred, TransferWatch } from "../../lib/modal/transfer_record.ts";
import { countBytes, Progress } from "../../lib/terminal/progress.ts";
import type { Context } from "../context.ts";

/** Runs a transfer with progress, and says what was copied and what was not. Returns the exit code. */
export async function showTransfer(
  ctx: Context,
  { from, to }: { from: string; to: string },
  transfer: (watch: TransferWatch) => Promise<Transferred>,
): Promise<number> {
  const { io } = ctx;
  using progress = new Progress(io, "Comparing");
  let count = countBytes(progress, 0);
  const result = await transfer({
    onStart(files, bytes): void {
      progress.step(`Copying ${plural(files, "file")}, ${formatBytes(bytes)}`);
      count = countBytes(progress, bytes);
    },
    onProgress: (bytes) => count(bytes),
  }).catch((error: unknown) => {
    throw ctx.signal.aborted ? interrupted("Interrupted", "Run the same command again to go on from here.") : error;
  });

  const { copied, bytes, unchanged, conflicts, skipped, missed } = result;
  const already = unchanged > 0 ? `; ${plural(unchanged, "file was", "files were")} there already` : "";
  progress.done(`Copied ${plural(copied, "file")}, ${formatBytes(bytes)}, to ${to}${already}`);
  if (skipped.length > 0) io.warn(`Left out:${listSome(skipped.map(({ path, reason }) => `${path} (${reason})`))}`);
  if (conflicts.length > 0) {
    io.warn(
      `${to} has other versions of these, which were kept:${listSome(conflicts)}\n  Pass --overwrite to replace them.`,
    );
  }
  io.result({ from, to, ...result });
  return conflicts.length + missed > 0 ? EXIT.failed : EXIT.done;
}
