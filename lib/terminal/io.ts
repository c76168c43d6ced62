import { redact } from "../base/quoting.ts";
import { OutputStream } from "./stream.ts";
import { createStyle, type Style } from "./style.ts";
import { harmless, stripColour, truncate } from "./text.ts";

export interface IoOptions {
  json: boolean;
  quiet: boolean;
  verbose: boolean;
  noColor: boolean;
}

export interface IoHooks {
  onOutputClosed?: () => void;
  /** Completes the commands that a message or a rendered result suggests. */
  completeCommands?: (text: string) => string;
}

const ERASE_LINE = "\r\x1b[2K";

/**
 * The process's output: data on stdout, progress and notices on stderr. The line methods make control characters
 * harmless; for another program's bytes, or to draw a screen, write to `stdout` and `stderr` directly.
 */
export class Io {
  readonly stdout: OutputStream;
  readonly stderr = new OutputStream(Deno.stderr);
  /** Colours for stdout. */
  readonly style: Style;
  /** Colours for stderr. */
  readonly errStyle: Style;
  /** Whether stderr may be redrawn in place. */
  readonly canAnimate: boolean;
  /** Whether the one document that `--json` allows has been printed. */
  printedJson = false;
  readonly completeCommands: (text: string) => string;
  private readonly colourWanted: boolean;
  private status = "";

  constructor(readonly options: IoOptions, { onOutputClosed, completeCommands = (text) => text }: IoHooks = {}) {
    this.completeCommands = completeCommands;
    const dumb = Deno.env.get("TERM") === "dumb";
    this.colourWanted = !options.noColor && !Deno.env.get("NO_COLOR") && !dumb;
    this.stdout = new OutputStream(Deno.stdout, onOutputClosed);
    this.style = createStyle(this.colourWanted && this.stdout.isTerminal);
    this.errStyle = createStyle(this.colourWanted && this.stderr.isTerminal);
    this.canAnimate = this.stderr.isTerminal && !dumb;
  }

  /** The columns that stdout has; a pipe has no limit. */
  get width(): number {
    return this.stdout.isTerminal ? terminalSize().columns : Infinity;
  }

  /** Whether stdout was a pipe whose reader has had what it wanted, as with `| head`. */
  get readerLeft(): boolean {
    return this.stdout.closed && !this.stdout.isTerminal;
  }

  /** A command's result: `value` with `--json`, otherwise what `render` makes, if anything. */
  result(value: unknown, render?: () => string | void): void {
    if (this.options.json) return this.json(value);
    const text = render?.();
    if (text) this.out(this.completeCommands(text));
  }

  json(value: unknown): void {
    this.printedJson = true;
    this.aboveStatus(() => this.stdout.write(`${JSON.stringify(value, null, 2)}\n`));
  }

  /** A line of data. */
  out(text = ""): void {
    this.line(this.stdout, text);
  }

  /** A line on stderr that `--quiet` does not hide. Secrets in it are hidden. */
  err(text = ""): void {
    this.line(this.stderr, redact(this.completeCommands(text)));
  }

  note(text = ""): void {
    if (!this.options.quiet) this.err(text);
  }

  success(text: string): void {
    this.note(`${this.errStyle.green("✓")} ${text}`);
  }

  warn(text: string): void {
    this.err(`${this.errStyle.yellow("!")} ${text}`);
  }

  debug(text: string): void {
    if (this.options.verbose) this.err(this.errStyle.dim(text));
  }

  /** Keeps one line at the bottom of the terminal, below all other output. An empty one removes it. */
  setStatus(text: string): void {
    if (!this.canAnimate || (!text && !this.status)) return;
    this.status = truncate(harmless(redact(text)).replace(/\s+/g, " "), terminalSize().columns - 1);
    this.stderr.write(ERASE_LINE + this.status);
  }

  private line(stream: OutputStream, text: string): void {
    const safe = harmless(text);
    this.aboveStatus(() => stream.write(`${this.colourWanted && stream.isTerminal ? safe : stripColour(safe)}\n`));
  }

  private aboveStatus(write: () => void): void {
    if (this.status) this.stderr.write(ERASE_LINE);
    write();
    if (this.status) this.stderr.write(this.status);
  }
}

/** The terminal's size, or 80 by 24 where it reports none. */
export function terminalSize(): { columns: number; rows: number } {
  try {
    const { columns, rows } = Deno.consoleSize();
    return { columns: columns || 80, rows: rows || 24 };
  } catch {
    return { columns: 80, rows: 24 };
  }
}
