import { fixed } from "./statistics.ts";

/** One part of the benchmark. It measures its contestants in turns, so that all of them meet the same machine. */
export interface Section {
  /** What selects it: `deno task bench NAME`. */
  name: string;
  run(): Promise<Report>;
}

export interface Report {
  title: string;
  /** The first row is the header. */
  table: string[][];
  targets: Target[];
  /** A sentence to follow the tables. */
  note?: string;
}

export interface Target {
  /** Such as "At least 0.25× nginx". */
  goal: string;
  /** Such as "0.31×". */
  measured: string;
  met: boolean;
}

export function under(what: string, value: number, limit: number, unit: string): Target {
  return { goal: `${what}: under ${fixed(limit)} ${unit}`, measured: `${fixed(value)} ${unit}`, met: value < limit };
}

export function atLeast(what: string, ratio: number, least: number): Target {
  return { goal: `${what}: at least ${least}×`, measured: `${fixed(ratio, 2)}×`, met: ratio >= least };
}

/** The report as Markdown, ready for the manual. */
export function renderReport({ title, table, targets, note }: Report): string {
  const verdicts = targets.map(({ goal, measured, met }) => [goal, measured, met ? "met" : "**missed**"]);
  const tables = verdicts.length > 0 ? [table, [["Target", "Measured", "Result"], ...verdicts]] : [table];
  return [`### ${title}`, ...tables.map(renderTable), ...note ? [note] : []].join("\n\n") + "\n";
}

function renderTable([header = [], ...rows]: string[][]): string {
  const widths = header.map((name, column) => Math.max(name.length, ...rows.map((row) => row[column]?.length ?? 0)));
  const line = (row: string[]): string => `| ${widths.map((width, i) => (row[i] ?? "").padEnd(width)).join(" | ")} |`;
  return [header, widths.map((width) => "-".repeat(width)), ...rows].map(line).join("\n");
}
