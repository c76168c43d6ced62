import { formatUsd } from "../../lib/base/format.ts";
import { formatDay, type Period } from "../../lib/cost/calendar.ts";
import { toUsd } from "../../lib/cost/money.ts";
import { groupCharges, type Grouping, type Label, LABELS, type Row, totalOf } from "../../lib/cost/rows.ts";
import { areaChart, bar } from "../../lib/terminal/charts.ts";
import type { Io } from "../../lib/terminal/io.ts";
import { plainLine } from "../../lib/terminal/layout.ts";
import { type Column, renderTable } from "../../lib/terminal/table.ts";
import { wrap } from "../../lib/terminal/text.ts";
import type { Forgotten, Usage } from "./gather.ts";
import { renderMonths } from "./month_view.ts";

const CHART_HEIGHT = 4;
const CHART_WIDTH = 78;
const BAR_WIDTH = 20;

export function renderUsage(io: Io, { ledgers, months }: Usage, by: Grouping, period: Period): string {
  const rows = groupCharges(ledgers, by, period);
  const days = groupCharges(ledgers, "day", period);
  const hasChart = by !== "day" && days.length > 1 && days.some(({ cost }) => cost);
  return [
    wrap(headline(io, ledgers, period), io.width),
    ...hasChart ? [renderDays(io, days)] : [],
    ...rows.length > 0 ? [renderTable(io, columns(io, rows, by, ledgers.length > 1), rows)] : [],
    renderMonths(io, months, period.end, ledgers.filter(({ charges }) => !charges).map(({ profile }) => profile)),
  ].join("\n\n");
}

export function describeRoundTheClock({ name, usdPerDay, stopCommand }: Forgotten): string {
  return `"${name}" costs about ${formatUsd(usdPerDay)} a day, round the clock.\n  If it was forgotten: ${stopCommand}`;
}

function headline({ style }: Io, ledgers: Usage["ledgers"], { start, end }: Period): string {
  const [from, to] = [formatDay(start), formatDay(end)];
  const when = `${from === to ? "today" : `from ${from} to ${to}`} (UTC)`;
  const total = totalOf(ledgers);
  if (total === undefined) return `Spending ${when} is ${style.bold("unknown")}`;
  const amount = `${style.bold(formatUsd(toUsd(total)))} ${when}`;
  const unread = ledgers.filter(({ charges }) => !charges).map(({ profile }) => `"${profile}"`);
  return unread.length > 0 ? `At least ${amount}; unknown for ${unread.join(", ")}` : amount;
}

/** A bar for each day, or for as many of the last days as there is room for. */
function renderDays({ style, width }: Io, days: readonly Row[]): string {
  const room = Math.min(width, CHART_WIDTH);
  const shown = days.slice(-room);
  const spaced = shown.length * 2 <= room;
  const values = shown.flatMap((day) => spaced ? [null, usdOf(day)] : [usdOf(day)]).slice(spaced ? 1 : 0);
  const chart = areaChart(values, values.length, CHART_HEIGHT).map((line) => style.cyan(line.trimEnd()));
  const dearest = shown.reduce((a, b) => usdOf(b) > usdOf(a) ? b : a);
  const legend = `Each day since ${shown[0]?.day}; the most was ${formatUsd(usdOf(dearest))} on ${dearest.day}`;
  return [...chart, style.dim(wrap(legend, width))].join("\n");
}

function columns({ style, width }: Io, rows: readonly Row[], by: Grouping, manyAccounts: boolean): Column<Row>[] {
  const varies = (label: Label): boolean => new Set(rows.map((row) => row[label])).size > 1;
  const [first, ...others] = LABELS[by];
  const labels = [first, ...others.filter((label) => label === "profile" ? manyAccounts : varies(label))];
  const most = Math.max(...rows.map(usdOf));
  const hasRoom = width >= 40 + 20 * labels.length || by === "day";
  return [
    ...labels.map((label) => ({ title: label, cell: (row: Row) => plainLine(row[label]) })),
    { title: "Cost", align: "right", cell: (row) => row.cost === undefined ? "unknown" : formatUsd(usdOf(row)) },
    ...hasRoom ? [{ title: "", cell: (row: Row) => style.cyan(bar(usdOf(row) / most, BAR_WIDTH).trimEnd()) }] : [],
  ];
}

function usdOf({ cost = 0n }: Row): number {
  return toUsd(cost);
}
