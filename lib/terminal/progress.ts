import { formatBytes } from "../base/format.ts";
import { formatDuration } from "../base/quantities.ts";
import type { Io } from "./io.ts";

const FRAMES = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
const FRAME_MS = 100;

/**
 * A spinner with the time spent, which stays below other output until it is disposed: hold it with `using`.
 * Where nothing can be animated, each step is one plain line.
 */
export class Progress implements Disposable {
  private readonly startedAt = performance.now();
  private readonly timer: ReturnType<typeof setInterval> | undefined;
  private label = "";
  private detail = "";

  constructor(private readonly io: Io, label: string) {
    if (io.canAnimate && !io.options.quiet) this.timer = setInterval(() => this.draw(), FRAME_MS);
    this.step(label);
  }

  /** Moves on to another step. */
  step(label: string): void {
    if (label === this.label) return;
    this.label = label;
    this.detail = "";
    if (this.timer === undefined) this.io.note(`${label}...`);
    else this.draw();
  }

  /** Shows something that changes quickly, such as a count, on a terminal only. */
  update(detail: string): void {
    this.detail = detail;
  }

  /** Prints a line of another program's log above the spinner. */
  log(line: string): void {
    this.io.note(this.io.errStyle.dim(`  ${line}`));
  }

  done(message: string): void {
    this[Symbol.dispose]();
    this.io.success(message);
  }

  [Symbol.dispose](): void {
    clearInterval(this.timer);
    this.io.setStatus("");
  }

  private draw(): void {
    const { cyan, dim } = this.io.errStyle;
    const elapsedMs = performance.now() - this.startedAt;
    const frame = FRAMES.charAt(Math.floor(elapsedMs / FRAME_MS) % FRAMES.length);
    const elapsed = elapsedMs < 2000 ? "" : `(${formatDuration(Math.floor(elapsedMs / 1000))})`;
    this.io.setStatus(`${cyan(frame)} ${this.label} ${dim(`${elapsed} ${this.detail}`.trim())}`);
  }
}

/** Shows how far a transfer of `total` bytes has got. The result takes the size of each piece that is done. */
export function countBytes(progress: Progress, total: number): (bytes: number) => void {
  let done = 0;
  return (bytes) => {
    done += bytes;
    progress.update(`${Math.min(100, Math.floor(100 * done / (total || 1)))}%, ${formatBytes(done)}`);
  };
}
