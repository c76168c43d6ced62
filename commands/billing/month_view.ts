import { formatUsd } from "../../lib/base/format.ts";
import { formatDay } from "../../lib/cost/calendar.ts";
import type { Outlook } from "../../lib/cost/outlook.ts";
import { gauge } from "../../lib/terminal/charts.ts";
import type { Io } from "../../lib/terminal/io.ts";
import { plainLine } from "../../lib/terminal/layout.ts";
import { renderList } from "../../lib/terminal/table.ts";

const GAUGE_WIDTH = 20;
const WARN_AT = 0.8;

/** Each account's month so far, against its budget if it has one. Those in `itemised` also say what it went on. */
export function renderMonths(
  io: Io,
  months: readonly Outlook[],
  now: number,
  itemised: readonly string[] = [],
): string {
  const text = (month: Outlook): string =>
    describe(io, month) + (itemised.includes(month.profile) ? itemise(month) : "");
  const list = renderList(months.map((month) => [month.profile, text(month)]), io.width);
  return `${io.style.bold("This month so far")} (${formatDay(now).slice(0, 7)})\n${list}`;
}

function itemise({ partsUsd }: Outlook): string {
  const parts = Object.entries(partsUsd ?? {}).filter(([, usd]) => usd > 0).sort(([, a], [, b]) => b - a);
  return parts.length > 0 ? `\n${parts.map(([name, usd]) => `${plainLine(name)} ${formatUsd(usd)}`).join(", ")}` : "";
}

function describe({ style }: Io, { budgetUsd, spentUsd, creditsUsd, leftUsd, estimateUsd }: Outlook): string {
  const ofBudget = budgetUsd === null ? "" : ` of a ${formatUsd(budgetUsd)} budget`;
  if (spentUsd === null || estimateUsd === null) return budgetUsd === null ? "unknown" : `unknown share${ofBudget}`;

  const credits = creditsUsd ? `, ${formatUsd(creditsUsd)} of it covered by credits` : "";
  const spent = `${formatUsd(spentUsd)} spent${ofBudget}${credits}`;
  const heading = `heading for ${formatUsd(estimateUsd)} (estimate)`;
  if (budgetUsd === null || leftUsd === null) return `${spent}; ${heading}`;

  const left = leftUsd < 0 ? style.red(`${formatUsd(-leftUsd)} over`) : `${formatUsd(leftUsd)} left`;
  const meter = gauge(style, budgetUsd > 0 ? spentUsd / budgetUsd : 1, GAUGE_WIDTH, WARN_AT);
  return `${spent}\n${meter} ${left}; ${estimateUsd > budgetUsd ? style.yellow(heading) : heading}`;
}
