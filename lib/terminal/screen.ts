import { redact } from "../base/quoting.ts";
import type { Io } from "./io.ts";
import { captureKeys } from "./keystrokes.ts";
import { harmless, truncate } from "./text.ts";

export interface Size {
  columns: number;
  rows: number;
}

/** Wrapping is off, so that a frame made just before a resize is cut and does not scroll. */
const ENTER = "\x1b[?1049h\x1b[?25l\x1b[?7l";
const LEAVE = "\x1b[0m\x1b[?7h\x1b[?25h\x1b[?1049l";
const ERASE_REST_OF_LINE = "\x1b[K";

/** Whether stdout can show a full-screen view. */
export function canShowScreen(io: Io): boolean {
  return io.stdout.isTerminal && !io.options.json && Deno.env.get("TERM") !== "dumb";
}

/** The terminal's alternate screen. Hold it with `using`; the terminal is also restored if the process exits first. */
export class Screen implements Disposable {
  private readonly restore = (): void => this[Symbol.dispose]();
  private shown = "";

  private constructor(private readonly io: Io, private readonly releaseKeys: () => void) {
    addEventListener("unload", this.restore);
    io.stdout.write(ENTER);
  }

  /** `onKeys` gets what is typed, Ctrl-C included: no signal is raised for it meanwhile. */
  static async open(io: Io, onKeys: (keys: string) => void): Promise<Screen> {
    return new Screen(io, Deno.stdin.isTerminal() ? await captureKeys((keys) => onKeys(String(keys))) : () => {});
  }

  /** Replaces all that is shown. Lines are cut to the screen, and cannot steer the terminal. */
  draw(lines: readonly string[], { columns, rows }: Size): void {
    const frame = Array.from({ length: rows }, (_, row) => {
      const text = truncate(harmless(redact(lines[row] ?? "")).replace(/[\t\n]/g, " "), columns - 1);
      return `\x1b[${row + 1};1H${text}\x1b[0m${ERASE_REST_OF_LINE}`;
    }).join("");
    if (frame !== this.shown) this.io.stdout.write(frame);
    this.shown = frame;
  }

  [Symbol.dispose](): void {
    removeEventListener("unload", this.restore);
    this.io.stdout.write(LEAVE);
    this.releaseKeys();
  }
}
