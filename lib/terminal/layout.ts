import type { Style } from "./style.ts";
import { harmless, pad, stripColour, truncate, widthOf } from "./text.ts";

const GUTTER = 3;

/** Text from elsewhere, such as a name, as one colourless line whose width can be measured. */
export function plainLine(text: unknown): string {
  return typeof text === "string" ? harmless(stripColour(text)).replace(/\s+/g, " ") : "";
}

/** One text at each end of a line. The left one gives way. */
export function spread(left: string, right: string, width: number): string {
  const room = width - (right ? widthOf(right) + 1 : 0);
  return truncate(pad(truncate(left, room), width - widthOf(right)) + right, width);
}

/** A title, a rule, and a note at the rule's end if there is room for it. */
export function heading(style: Style, title: string, width: number, note = ""): string {
  const left = truncate(title, width);
  const right = note && widthOf(left) + widthOf(note) + 3 <= width ? ` ${note}` : "";
  const length = width - widthOf(left) - widthOf(right) - 1;
  return length > 0 ? `${left} ${style.dim("─".repeat(length) + right)}` : left;
}

/** Two blocks side by side, or one above the other where each would get under `minWidth` columns. */
export function sideBySide(
  width: number,
  minWidth: number,
  left: (width: number) => string[],
  right: (width: number) => string[],
): string[] {
  const leftWidth = Math.floor((width - GUTTER) / 2);
  if (leftWidth < minWidth) return [...left(width), ...right(width)];
  const [lefts, rights] = [left(leftWidth), right(width - GUTTER - leftWidth)];
  return Array.from(
    { length: Math.max(lefts.length, rights.length) },
    (_, row) => pad(truncate(lefts[row] ?? "", leftWidth), leftWidth + GUTTER) + (rights[row] ?? ""),
  );
}

/** Blocks one above the other, if `spaced` with an empty line between them. Empty blocks take no room. */
export function stack(blocks: readonly string[][], spaced: boolean): string[] {
  return blocks.filter(({ length }) => length > 0).flatMap((block, index) => spaced && index ? ["", ...block] : block);
}
