import { CliError, interrupted } from "../base/errors.ts";
import { formatElapsed } from "../base/format.ts";
import { abortable, sleep } from "../base/waiting.ts";
import { type Io, terminalSize } from "./io.ts";
import { spread } from "./layout.ts";
import { Screen, type Size } from "./screen.ts";
import type { Style } from "./style.ts";
import { indent, truncate } from "./text.ts";

/** What a view is drawn from. */
export interface Frame<T> {
  latest: T;
  /** Oldest first, ending in the last attempt. One that failed is null. Empty for a single snapshot. */
  history: readonly (T | null)[];
  /** Whether the last attempt succeeded. */
  connected: boolean;
  style: Style;
  width: number;
}

export interface View<T> {
  /** The same content from roomy to tight. The first layout that fits the window is shown. */
  layouts(frame: Frame<T>): string[][];
  /** When a reading's figures were measured, in milliseconds since the epoch. */
  measuredAt(reading: T): number;
}

export interface Feed<T> {
  first: T;
  /** A `CliError` is shown while the last reading stays on screen. Undefined means that nothing is left to watch. */
  next(): Promise<T | undefined>;
  intervalMs: number;
}

const HISTORY_LENGTH = 120;
const MAX_WIDTH = 120;
const MARGIN = 1;
/** From this height on, an empty line sets the footer apart. */
const ROOMY_ROWS = 20;
/** Redrawing by the clock also notices a resize, for which Windows has no signal. */
const REDRAW_MS = 200;
/** Figures are stale once they are this much older than the interval explains. */
const STALE_MS = 15_000;

/** One reading as text for stdout, in its roomiest layout. */
export function renderSnapshot<T>(io: Io, view: View<T>, latest: T): string {
  const width = Math.min(io.width, 80);
  const [lines = []] = view.layouts({ latest, history: [], connected: true, style: io.style, width });
  const measured = new Date(view.measuredAt(latest)).toISOString().replace(/\.\d+/, "");
  return [...lines, "", io.style.dim(`Data from ${measured}, ${ageOf(view.measuredAt(latest))} old`)]
    .map((line) => line.replace(/[\t\r\n]/g, " ").trimEnd()).join("\n");
}

/**
 * Shows a view full-screen until the user quits or the feed ends, and restores the terminal on every way out.
 *
 * @throws An interruption on Ctrl-C, and the reason of `signal`.
 */
export async function watch<T>(io: Io, view: View<T>, feed: Feed<T>, signal: AbortSignal): Promise<"quit" | "ended"> {
  const done = new AbortController();
  const stopped = AbortSignal.any([signal, done.signal]);
  using screen = await Screen.open(io, (typed) => {
    if (typed.includes("\x03")) done.abort(interrupted());
    // Several keys can arrive at once. F2 ends in a Q.
    else if (/(?<!O|\[[\d;]*)Q|q/.test(typed) || typed === "\x1b") done.abort("quit");
  });
  const readings = new Readings(feed);
  const redraw = async (): Promise<never> => {
    while (true) {
      const size = terminalSize();
      screen.draw(compose(io.style, view, readings, size), size);
      await sleep(REDRAW_MS, stopped);
    }
  };
  try {
    await Promise.race([readings.follow(stopped), redraw()]);
    return "ended";
  } catch (error) {
    if (error === "quit") return "quit";
    throw error;
  } finally {
    done.abort();
  }
}

class Readings<T> {
  latest: T;
  history: (T | null)[];
  problem: string | undefined;

  constructor(readonly feed: Feed<T>) {
    this.latest = feed.first;
    this.history = [feed.first];
  }

  /** Resolves when the feed ends. */
  async follow(signal: AbortSignal): Promise<void> {
    let startedAt = performance.now();
    while (true) {
      await sleep(Math.max(0, startedAt + this.feed.intervalMs - performance.now()), signal);
      startedAt = performance.now();
      const reading = await abortable(this.read(), signal);
      if (reading === undefined) return;
      this.latest = reading ?? this.latest;
      this.history = [...this.history, reading].slice(-HISTORY_LENGTH);
    }
  }

  private async read(): Promise<T | null | undefined> {
    try {
      const reading = await this.feed.next();
      this.problem = undefined;
      return reading;
    } catch (error) {
      if (!(error instanceof CliError)) throw error;
      this.problem = error.message;
      return null;
    }
  }
}

function compose<T>(style: Style, view: View<T>, readings: Readings<T>, { columns, rows }: Size): string[] {
  const { latest, history, problem, feed } = readings;
  const width = Math.max(1, Math.min(MAX_WIDTH, columns - 2 * MARGIN));
  const measuredAt = view.measuredAt(latest);
  const paint = Date.now() - measuredAt > feed.intervalMs + STALE_MS ? style.yellow : style.dim;
  const quitKey = Deno.stdin.isTerminal() ? "q" : "Ctrl-C";
  const footer = [
    ...rows >= ROOMY_ROWS ? [""] : [],
    ...problem ? [style.red(truncate(`Retrying. ${problem}`, width))] : [],
    spread(paint(`Data is ${ageOf(measuredAt)} old`), style.dim(`${quitKey} to quit`), width),
  ];
  const room = Math.max(0, rows - footer.length);
  const layouts = view.layouts({ latest, history, connected: !problem, style, width });
  const body = layouts.find(({ length }) => length <= room) ?? cut(style, layouts.at(-1) ?? [], room);
  return [...body, ...Array<string>(room - body.length).fill(""), ...footer].map((line) => indent(line, MARGIN));
}

function cut(style: Style, lines: string[], rows: number): string[] {
  if (rows < 2) return lines.slice(0, rows);
  return [...lines.slice(0, rows - 1), style.dim(`… ${lines.length - rows + 1} more lines in a taller window`)];
}

function ageOf(time: number): string {
  return formatElapsed((Date.now() - time) / 1000);
}
