import { type KeyTotals, type Reading, tokensOf } from "../../../lib/serve/monitor/reading.ts";
import { gauge } from "../../../lib/terminal/charts.ts";
import { heading, plainLine, spread } from "../../../lib/terminal/layout.ts";
import type { Frame } from "../../../lib/terminal/live.ts";
import { pad, truncate } from "../../../lib/terminal/text.ts";
import { formatAmount } from "../../shared/meters.ts";

const NAME_WIDTH = 16;

const COLUMNS: [title: string, count: (key: KeyTotals) => number][] = [
  ["requests today", ({ today }) => today.requests],
  ["tokens today", ({ today }) => tokensOf(today)],
  ["all tokens", ({ total }) => tokensOf(total)],
];

/** The `length` busiest keys, each with its share of today's tokens. */
export function keyPanel({ latest: { usage }, style, width }: Frame<Reading>, length: number): string[] {
  const title = style.bold("Keys");
  if (!usage) return [heading(style, title, width, "known only for your own servers")];
  if (usage.length === 0) return [heading(style, title, width, "none has been used yet")];

  const columns = COLUMNS.slice(0, width >= 60 ? 3 : 2);
  const titles = columns.map(([title]) => title).join("  ");
  const tokensToday = usage.reduce((sum, { today }) => sum + tokensOf(today), 0);
  const gaugeWidth = Math.max(0, width - titles.length - NAME_WIDTH - 2);
  const rows = usage.slice(0, length).map((key) => {
    const name = pad(truncate(plainLine(key.name), NAME_WIDTH), NAME_WIDTH + 1);
    const figures = columns.map(([title, count]) => pad(formatAmount(count(key)), title.length, "right")).join("  ");
    return spread((name + gauge(style, tokensOf(key.today) / tokensToday, gaugeWidth)).trimEnd(), figures, width);
  });
  const shown = usage.length > length ? ` ${length} of ${usage.length}` : "";
  return [heading(style, title + shown, width, titles), ...rows];
}
