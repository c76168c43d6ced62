import { DAY_MS, formatDay, type Period, split, startOf } from "./calendar.ts";
import { formatMoney, type Money, sumMoney } from "./money.ts";
import type { Charge } from "./reports.ts";

/** The columns that name a row, for each way of grouping. */
export const LABELS = { app: ["app", "profile", "environment"], day: ["day"], account: ["profile"] } as const;

/** What a spreadsheet may run or convert: all that starts with no letter, a truth value, and a date such as `dec-21`. */
const NOT_TEXT = /^(\P{L}|(true|false)$|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-./ ]*\d[-./, \d]*$)/iu;

export type Grouping = keyof typeof LABELS;
export type Label = typeof LABELS[Grouping][number];

export interface Ledger {
  profile: string;
  /** Absent if the account could not be read. */
  charges?: readonly Charge[];
}

export interface Row extends Partial<Record<Label, string>> {
  /** Absent if it is unknown. */
  cost?: Money;
}

/** The sum of the accounts that could be read. Undefined if none could. */
export function totalOf(ledgers: readonly Ledger[]): Money | undefined {
  const known = ledgers.flatMap(({ charges }) => charges ? [sumOf(charges)] : []);
  return known.length > 0 ? sumMoney(known) : undefined;
}

/** Apps come dearest first. Days come in order, with those that cost nothing. */
export function groupCharges(ledgers: readonly Ledger[], by: Grouping, period: Period): Row[] {
  switch (by) {
    case "account":
      return ledgers.map(({ profile, charges }) => ({ profile, cost: charges && sumOf(charges) }));
    case "day":
      return totalOf(ledgers) === undefined ? [] : byDay(ledgers.flatMap(({ charges = [] }) => charges), period);
    case "app":
      return ledgers.flatMap(byApp).filter(({ cost }) => cost !== 0n).sort((a, b) => Number(b.cost - a.cost));
  }
}

/** RFC 4180, with exact amounts. A cost that is unknown is left empty. */
export function toCsv(rows: readonly Row[], by: Grouping): string {
  const labels: readonly Label[] = LABELS[by];
  const lines = rows.map((row) => [
    ...labels.map((label) => textCell(row[label] ?? "", label)),
    row.cost === undefined ? "" : formatMoney(row.cost),
  ]);
  return [[...labels, "usd"], ...lines].map((cells) => cells.join(",")).join("\n");
}

/** A leading apostrophe keeps a name text in a spreadsheet. */
function textCell(text: string, label: Label): string {
  const guarded = label !== "day" && NOT_TEXT.test(text) ? `'${text}` : text;
  return /[",;\t\r\n]/.test(guarded) ? `"${guarded.replaceAll('"', '""')}"` : guarded;
}

function byDay(charges: readonly Charge[], { start, end }: Period): Row[] {
  const days = Map.groupBy(charges, ({ time }) => startOf(DAY_MS, time));
  return split({ start, end: startOf(DAY_MS, end) + DAY_MS }, DAY_MS)
    .map(({ start: day }) => ({ day: formatDay(day), cost: sumOf(days.get(day) ?? []) }));
}

/** By name, because an app that is stopped and deployed again gets a new id. */
function byApp({ profile, charges = [] }: Ledger): (Row & { cost: Money })[] {
  return [...Map.groupBy(charges, ({ environment }) => environment)].flatMap(([environment, own]) =>
    [...Map.groupBy(own, ({ name }) => name)].map(([app, each]) => ({ app, profile, environment, cost: sumOf(each) }))
  );
}

function sumOf(charges: readonly Charge[]): Money {
  return sumMoney(charges.map(({ cost }) => cost));
}
