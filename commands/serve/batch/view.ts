import { formatCount, formatElapsed, formatUsd, plural } from "../../../lib/base/format.ts";
import type { CostMeter, Figures } from "../../../lib/serve/batch/figures.ts";
import type { BatchRun } from "../../../lib/serve/batch/run.ts";
import type { Io } from "../../../lib/terminal/io.ts";
import { Progress } from "../../../lib/terminal/progress.ts";

/** A terminal's line is redrawn. A log gets a new one, so less often. */
const EVERY_MS = { terminal: 500, log: 15_000 };

export interface Summary extends Figures {
  out: string;
  total: number;
  /** Rows with an answer, those of earlier runs included. */
  done: number;
  failed: number;
  cutOff: number;
  /** Why the batch ended early. */
  stopped: string | null;
}

export interface Rows {
  total: number;
  /** Answered by earlier runs. */
  kept: number;
}

export function showProgress(io: Io, run: BatchRun, rows: Rows, meter?: CostMeter): Disposable {
  const progress = new Progress(io, "Sending");
  const startedAt = performance.now();
  const timer = setInterval(() => {
    const line = progressLine(run, rows, (performance.now() - startedAt) / 1000, meter?.usdPerHour);
    if (io.canAnimate) progress.update(line);
    else io.note(line);
  }, io.canAnimate ? EVERY_MS.terminal : EVERY_MS.log);
  return {
    [Symbol.dispose](): void {
      clearInterval(timer);
      progress[Symbol.dispose]();
    },
  };
}

export function progressLine(
  { tally, concurrency }: Pick<BatchRun, "tally" | "concurrency">,
  { total, kept }: Rows,
  seconds: number,
  usdPerHour?: number,
): string {
  const settled = tally.answered + tally.failed;
  const secondsLeft = (total - kept - settled) / settled * seconds;
  const costLeft = usdPerHour === undefined ? "" : ` and ${formatUsd(usdPerHour * secondsLeft / 3600)}`;
  return [
    `${formatCount(kept + settled)} of ${formatCount(total)}`,
    tally.failed > 0 && `${formatCount(tally.failed)} failed`,
    settled > 0 && `${formatElapsed(secondsLeft)}${costLeft} left`,
    settled > 0 && `${formatCount((tally.promptTokens + tally.completionTokens) / seconds)} tokens/s`,
    `${concurrency} at once`,
  ].filter(Boolean).join(", ");
}

/** @param startUsd The part of the cost that went on waiting for the model. */
export function showSummary(io: Io, summary: Summary, startUsd = 0): void {
  const { out, total, done, failed, cutOff, promptTokens, completionTokens, seconds, usd } = summary;
  const { tokensPerSecond: rate, usdPerMillionTokens: price } = summary;
  const start = startUsd >= 0.005 ? ` (${formatUsd(startUsd)} of it to wake the model)` : "";
  // Cents are too coarse for a price that is often below one.
  const perMillion = price === null
    ? ""
    : `, or ${price < 0.1 ? `$${price.toFixed(4)}` : formatUsd(price)} per million tokens`;
  io.result(summary, () =>
    [
      `Rows    ${formatCount(done)} of ${formatCount(total)} answered, in ${out}`,
      `Tokens  ${formatCount(promptTokens)} in and ${formatCount(completionTokens)} out, in ${formatElapsed(seconds)}` +
      (rate === null ? "" : `: ${formatCount(rate)} a second`),
      `Cost    ${
        usd === null ? "not known, as this is not a deployment of yours" : formatUsd(usd) + start + perMillion
      }`,
    ].join("\n"));
  if (cutOff > 0) io.warn(`${plural(cutOff, "answer")} ended at the token limit, with the finish_reason "length".`);
  if (failed > 0) io.warn(`${plural(failed, "row")} failed, and ${out} says why. The same command tries those again.`);
}
