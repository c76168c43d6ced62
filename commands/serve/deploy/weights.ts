/** What a deploy says of its weights: in the plan's summary, and as they travel. */
import { formatBytes, formatElapsed, formatUsd, plural } from "../../../lib/base/format.ts";
import { hourlyCost, type Rates } from "../../../lib/cost/prices.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { FETCH_RESOURCES, findMissing } from "../../../lib/serve/weights/downloads.ts";
import type { Weights } from "../../../lib/serve/weights/survey.ts";
import { sendUpload, type Upload } from "../../../lib/serve/weights/uploads.ts";
import { countBytes, type Progress } from "../../../lib/terminal/progress.ts";
import type { Context } from "../../context.ts";

/** Where nothing is animated, a fetch prints a line this often. */
const PLAIN_REPORT_MS = 30_000;

/** @param mustWait Whether `--no-wait` was given, and cannot leave the fetch behind. */
export async function weightLines(
  { uploads, downloads, unlisted }: Weights,
  rates: Rates,
  { modal, mustWait }: { modal?: Modal; mustWait?: boolean },
): Promise<string[]> {
  const lines = uploads.map(({ name, files, bytes, place }) =>
    `${name} (${plural(files.length, "file")}, ${formatBytes(bytes)}) is uploaded to ${place}.`
  );
  const job = await findMissing(modal, downloads);
  if (job) {
    const most = Math.max(0.01, hourlyCost(FETCH_RESOURCES, rates).total * job.limitSeconds / 3600);
    const what = job.bytes ? `${formatBytes(job.bytes)} of weights` : "the weights";
    const limits = `${formatElapsed(job.limitSeconds)} and about ${formatUsd(most)} at most`;
    lines.push(`A CPU fetches ${what} before any GPU starts: ${limits}.`);
    if (mustWait) lines.push("Even with --no-wait, this deploy waits for that.");
  }
  return [...lines, ...unlisted.map((id) => `${id} could not be listed, so it is downloaded on the GPU's time.`)];
}

export async function showUploads(ctx: Context, progress: Progress, modal: Modal, uploads: Upload[]): Promise<void> {
  for (const upload of uploads) {
    let count = countBytes(progress, 0);
    await sendUpload(modal.with({ signal: ctx.signal }), upload, {
      home: ctx.home,
      onStart(_files, bytes): void {
        progress.step(`Uploading ${upload.name}, ${formatBytes(bytes)}`);
        count = countBytes(progress, bytes);
      },
      onProgress: (bytes) => count(bytes),
    });
  }
}

export function fetchMeter({ io }: Context, progress: Progress): (bytes: number, total: number) => void {
  let printedAt = -Infinity;
  return (bytes, total) => {
    const amount = total ? `${formatBytes(bytes)} of ${formatBytes(total)}` : formatBytes(bytes);
    if (io.canAnimate) return progress.update(amount);
    if (Date.now() - printedAt < PLAIN_REPORT_MS && bytes !== total) return;
    printedAt = Date.now();
    progress.log(amount);
  };
}
