import { usageError } from "../../lib/base/errors.ts";
import { wholeNumber } from "../../lib/base/quantities.ts";
import { formatDay, lastDays } from "../../lib/cost/calendar.ts";
import { toUsd } from "../../lib/cost/money.ts";
import { groupCharges, toCsv, totalOf } from "../../lib/cost/rows.ts";
import { defineCommand, flag, withDefault } from "../framework/mod.ts";
import { reportFailures } from "../shared/failures.ts";
import { choiceFlag } from "../shared/values.ts";
import { gatherUsage } from "./gather.ts";
import { describeRoundTheClock, renderUsage } from "./usage_view.ts";

const MAX_DAYS = 366;

export default defineCommand({
  details:
    "Figures are before credits, in UTC days, and up to the last full hour. They cover every environment unless --env names one.",
  parameters: {
    days: withDefault("30", flag.value("N", "How many days to cover, today included", wholeNumber(1, MAX_DAYS))),
    account: flag.list("NAME", "Read this profile", { complete: "profiles" }),
    all: flag.switch("Read every profile"),
    by: withDefault("app", choiceFlag(["app", "day", "account"], "What each row is")),
    csv: flag.switch("Print the rows as CSV"),
  },
  examples: [
    "m-gpux billing usage",
    "m-gpux billing usage --all --by account",
    "m-gpux billing usage --days 90 --by day --csv",
  ],

  async run(ctx, { days, account: names, all, by, csv }) {
    if (csv && ctx.flags.json) throw usageError("--csv and --json cannot be used together", "Leave one out.");
    if (all && names.length > 0) throw usageError("--all and --account cannot be used together", "Leave one out.");

    const period = lastDays(days, Date.now());
    const usage = await gatherUsage(ctx, { all, names }, period);
    const { ledgers, months, roundTheClock, failed } = usage;
    const rows = groupCharges(ledgers, by, period);
    const total = totalOf(ledgers);
    ctx.io.result({
      from: formatDay(period.start),
      to: formatDay(period.end),
      totalUsd: total === undefined ? null : toUsd(total),
      rows: rows.map(({ cost, ...labels }) => ({ ...labels, usd: cost === undefined ? null : toUsd(cost) })),
      months,
      roundTheClock,
      failed,
    }, () => csv ? toCsv(rows, by) : renderUsage(ctx.io, usage, by, period));

    for (const app of roundTheClock) ctx.io.warn(describeRoundTheClock(app));
    return reportFailures(ctx, failed);
  },
});
