import { formatCount, plural } from "../../../lib/base/format.ts";
import { wholeNumber } from "../../../lib/base/quantities.ts";
import { readDeployedUsage } from "../../../lib/keys/deployed_usage.ts";
import { findKey, keysNamed, readKeys } from "../../../lib/keys/key_file.ts";
import { readLocalUsage } from "../../../lib/keys/local_usage.ts";
import type { Io } from "../../../lib/terminal/io.ts";
import { renderTable } from "../../../lib/terminal/table.ts";
import { dayOf, type KeyUsage, sumUsage, type UsageRow } from "../../../proxy/formats/usage.ts";
import { argument, defineCommand, flag, withDefault } from "../../framework/mod.ts";
import { reportFailures } from "../../shared/failures.ts";

const DAY_MS = 86_400_000;

type Counts = Omit<KeyUsage, "name">;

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
    const { files, damaged, failed } = local ? { files: [], damaged: [], failed: [] } : await readDeployedUsage(ctx);
    for (const { message } of [...here.damaged, ...damaged]) io.warn(`${message}. Its usage is left out.`);

    const all = sumUsage([...here.files, ...files]);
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
  const sum = (field: keyof Counts): number => rows.reduce((total, row) => total + row[field], 0);
  return { requests: sum("requests"), promptTokens: sum("promptTokens"), completionTokens: sum("completionTokens") };
}

function renderUsage(io: Io, rows: readonly UsageRow[]): string {
  const total = rows.length > 1 ? [{ day: io.style.bold("Total"), name: "", ...totalOf(rows) }] : [];
  return renderTable(io, [
    { title: "Day (UTC)", cell: ({ day }) => day },
    { title: "Key", cell: ({ name }) => name },
    { title: "Requests", align: "right", cell: ({ requests }) => formatCount(requests) },
    { title: "Prompt", align: "right", cell: ({ promptTokens }) => formatCount(promptTokens) },
    { title: "Completion", align: "right", cell: ({ completionTokens }) => formatCount(completionTokens) },
    { title: "Tokens", align: "right", cell: (row) => formatCount(row.promptTokens + row.completionTokens) },
  ], [...rows, ...total]);
}
