import type { Style } from "./style.ts";

const PART_WIDTHS = " ▏▎▍▌▋▊▉";
const HEIGHTS = " ▁▂▃▄▅▆▇█";

/** Oldest first. Null stands for a moment that was not measured. */
export type Series = readonly (number | null)[];

/** A bar of a chart, padded to `width` columns and exact to an eighth of one. Any share above 0 shows. */
export function bar(share: number, width: number): string {
  const eighths = steps(share, width * 8);
  return ("█".repeat(Math.floor(eighths / 8)) + PART_WIDTHS.charAt(eighths % 8).trim()).padEnd(width);
}

/** How full something is, on a track of `width` columns. It turns yellow from `warnAt`, and red halfway on to full. */
export function gauge(style: Style, share: number | null, width: number, warnAt = Infinity): string {
  const level = share ?? 0;
  const filled = steps(level, width);
  const paint = level >= (warnAt + 1) / 2 ? style.red : level >= warnAt ? style.yellow : style.green;
  return paint("■".repeat(filled)) + style.dim("·".repeat(Math.max(0, width - filled)));
}

/** The last `width` values as one line, the newest at the right. A gap is blank, and 0 is the lowest mark. */
export function sparkline(values: Series, width: number, max = peak(values, width)): string {
  return areaChart(values, width, 1, max).join("");
}

/** A sparkline that is `height` lines tall, top line first. */
export function areaChart(values: Series, width: number, height: number, max = peak(values, width)): string[] {
  const levels = newest(values, width).map((value) => value === null ? 0 : 1 + steps(value / max, height * 8 - 1));
  return Array.from({ length: height }, (_, line) => {
    const below = (height - 1 - line) * 8;
    return levels.map((level) => HEIGHTS.charAt(Math.min(8, Math.max(0, level - below)))).join("").padStart(width);
  });
}

/** The largest of the last `width` values, or 0. */
export function peak(values: Series, width: number): number {
  return Math.max(0, ...newest(values, width).map((value) => value ?? 0));
}

function newest(values: Series, count: number): Series {
  return count > 0 ? values.slice(-count) : [];
}

/** `share` of `total`, in whole steps, of which anything above 0 gets at least one. */
function steps(share: number, total: number): number {
  return share > 0 && total > 0 ? Math.min(total, Math.max(1, Math.round(share * total))) : 0;
}
