import type { Io } from "./io.ts";
import { indent, pad, truncate, widthOf, wrap } from "./text.ts";

export interface Column<Row> {
  title: string;
  cell(row: Row): string;
  /** Right-aligned cells are figures, and are never cut. */
  align?: "left" | "right";
  /** Lets the column be left out before any text is cut. The lowest number goes first. */
  spare?: number;
}

const GAP = "  ";
const MIN_COLUMN_WIDTH = 6;

/** Aligned columns under a heading. On a terminal the widest text is cut to fit; in a pipe nothing is. */
export function renderTable<Row>(
  { style, width }: Pick<Io, "style" | "width">,
  columns: readonly Column<Row>[],
  rows: readonly Row[],
): string {
  const heading = columns.map(({ title }) => title.toUpperCase());
  const body = rows.map((row) => columns.map(({ cell }) => cell(row).replace(/[\t\r\n]+/g, " ")));
  const layout = columns.map(({ align }, index) => ({
    align,
    width: [heading, ...body].reduce((widest, cells) => Math.max(widest, widthOf(cells[index] ?? "")), 0),
  }));
  const room = width - GAP.length * (columns.length - 1);
  const [spared] = columns.filter(({ spare }) => spare !== undefined).sort((a, b) => Number(a.spare) - Number(b.spare));
  if (spared && totalWidth(layout) > room) {
    return renderTable({ style, width }, columns.filter((column) => column !== spared), rows);
  }
  shrink(layout, room);

  const line = (cells: string[]): string =>
    layout.map(({ width, align }, index) => pad(truncate(cells[index] ?? "", width), width, align)).join(GAP).trimEnd();
  return [style.dim(line(heading)), ...body.map(line)].join("\n");
}

/** Labels, each with its text beside it, wrapped to `width`. */
export function renderList(rows: readonly (readonly [label: string, text: string])[], width: number): string {
  const margin = Math.max(0, ...rows.map(([label]) => widthOf(label))) + GAP.length;
  const room = Math.max(width - margin, 20);
  return rows.map(([label, text]) => pad(label, margin) + indent(wrap(text, room), margin).trimStart()).join("\n");
}

function shrink(layout: { align?: string; width: number }[], room: number): void {
  const text = layout.filter(({ align }) => align !== "right");
  for (const column of text) column.width = Math.min(column.width, Math.max(room, MIN_COLUMN_WIDTH));
  for (let excess = totalWidth(layout) - room; excess > 0; excess--) {
    const [widest] = text.sort((a, b) => b.width - a.width);
    if (!widest || widest.width <= MIN_COLUMN_WIDTH) return;
    widest.width--;
  }
}

function totalWidth(layout: { width: number }[]): number {
  return layout.reduce((sum, { width }) => sum + width, 0);
}
