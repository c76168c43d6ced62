import { formatCount, formatUsd, plural } from "../../../lib/base/format.ts";
import { wholeNumber } from "../../../lib/base/quantities.ts";
import { DAY_MS } from "../../../lib/cost/calendar.ts";
import { type PricedRow, readDeployedUsage, withShares } from "../../../lib/keys/deployed_usage.ts";
import { findKey, keysNamed, readKeys } from "../../../lib/keys/key_file.ts";
import { readLocalUsage } from "../../../lib/keys/local_usage.ts";
import type { Io } from "../../../lib/terminal/io.ts";
import { type Column, renderTable } from "../../../lib/terminal/table.ts";
import { dayOf, sumUsage } from "../../../proxy/formats/usage.ts";
import { argument, defineCommand, flag, withDefault } from "../../framework/mod.ts";
import { reportFailures } from "../../shared/failures.ts";

type Counts = Omit<PricedRow, "name" | "day" | "sha256">;

export default defineCommand({
  details: "Adds up this machine's servers and your deployments, without waking them. Days are UTC days.",
  parameters: {
    name: argument.optional("NAME", "Only this key", { complete: "keys" }),
    days: withDefault("30", flag.value("N", "How many days to show, today included", wholeNumber(1, 3660))),
    local: flag.switch("Leave deployments out, and do not call Modal"),
  },
  examples: ["m-gpux serve keys usage", "m-gpux serve keys usage laptop --days 7"],
  async run(ctx, { name, days, local }) {
    const { io } = ctx;
    const here = await readLocalUsage(ctx.home);
    const { apps, failed } = local ? { apps: [], failed: [] } : await readDeployedUsage(ctx);
    for (const { message } of [here, ...apps].flatMap(({ damaged }) => damaged)) {
      io.warn(`${message}. Its usage is left out.`);
    }

    const all = withShares(sumUsage([here, ...apps].flatMap(({ files }) => files)), apps);
    const chosen = name === undefined ? all : keysNamed(all, name);
    // A name with no usage at all may be mistyped.
    if (name !== undefined && chosen.length === 0 && failed.length === 0) findKey(await readKeys(ctx.home), name);

    const since = dayOf(Date.now() - (days - 1) * DAY_MS);
    const rows = chosen.filter(({ day }) => day >= since);
    io.result({ since, total: totalOf(rows), rows, failed }, () => {
      if (rows.length > 0) return renderUsage(io, rows);
      io.note(`No requests were counted in the last ${plural(days, "day")}.`);
    });
    return reportFailures(ctx, failed);
  },
});

function totalOf(rows: readonly Counts[]): Counts {
  const sum = (field: keyof Counts): number => rows.reduce((total, row) => total + (row[field] ?? 0), 0);
  return {
    requests: sum("requests"),
    promptTokens: sum("promptTokens"),
    completionTokens: sum("completionTokens"),
    estimatedUsd: sum("estimatedUsd") || undefined,
  };
}

function renderUsage(io: Io, rows: readonly PricedRow[]): string {
  const total = rows.length > 1 ? [{ day: io.style.bold("Total"), name: "", ...totalOf(rows) }] : [];
  const cost: Column<Omit<PricedRow, "sha256">> = {
    title: "Cost (estimate)",
    align: "right",
    cell: ({ estimatedUsd }) => estimatedUsd === undefined ? "" : formatUsd(estimatedUsd),
  };
  return renderTable(io, [
    { title: "Day (UTC)", cell: ({ day }) => day },
    { title: "Key", cell: ({ name }) => name },
    { title: "Requests", align: "right", cell: ({ requests }) => formatCount(requests) },
    { title: "Prompt", align: "right", cell: ({ promptTokens }) => formatCount(promptTokens) },
    { title: "Completion", align: "right", cell: ({ completionTokens }) => formatCount(completionTokens) },
    { title: "Tokens", align: "right", cell: (row) => formatCount(row.promptTokens + row.completionTokens) },
    ...rows.some(({ estimatedUsd }) => estimatedUsd) ? [cost] : [],
  ], [...rows, ...total]);
}
