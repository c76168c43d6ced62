import { formatUsd } from "../lib/base/format.ts";
import { stopCommand } from "../lib/launch/next_steps.ts";
import { type AppRow, type FoundApps, totalPerHour } from "../lib/launch/overview.ts";
import type { Context } from "./context.ts";
import { defineCommand, flag } from "./framework/mod.ts";
import { describeScope, findApps, LOOK_EVERYWHERE, renderApps } from "./shared/apps.ts";
import { reportFailures } from "./shared/failures.ts";

export default defineCommand({
  details: "Lists the live apps whose names start with m-gpux. Looking neither wakes a GPU nor keeps one awake.",
  parameters: { all: flag.switch("Look in every profile and every environment") },
  examples: ["m-gpux status", "# Is anything billing, anywhere?", "m-gpux status --all"],
  async run(ctx, { all }) {
    const found = await findApps(ctx, { all });
    const apps = found.apps.map(({ row }) => row).filter(({ state }) => state !== "ended");
    const failed = [...found.failed, ...found.incomplete];
    const complete = failed.length === 0 && apps.every(({ usdPerHour }) => usdPerHour !== null);

    ctx.io.result({ apps, usdPerHour: complete ? totalPerHour(apps) : null, failed }, () => {
      if (apps.length > 0) return `${renderApps(ctx.io, apps, { all })}\n\n${summarise(ctx, found, apps, complete)}`;
      if (complete) return `Nothing is running in ${describeScope(found)}.`;
    });
    for (const hint of hints(ctx, apps, all)) ctx.io.note(ctx.io.errStyle.dim(hint));
    const exitCode = reportFailures(ctx, failed);
    if (found.failed.length > 0) ctx.io.warn("Apps may be billing where Modal could not be asked.");
    return exitCode;
  },
});

function summarise({ io }: Context, found: FoundApps, apps: AppRow[], complete: boolean): string {
  const total = totalPerHour(apps);
  if (total === 0) return complete ? "Nothing is billing now." : "What is billing now is unknown.";
  const dated = found.apps.find(({ row, rates }) => row.usdPerHour && rates.source !== "modal");
  const prices = dated ? ` (list prices of ${dated.rates.source})` : "";
  const hourly = io.style.bold(`${formatUsd(total)} an hour`);
  return `Burning ${complete ? "" : "at least "}${hourly}, ${formatUsd(total * 24)} a day${prices}.`;
}

function* hints({ flags }: Context, apps: AppRow[], all: boolean): Generator<string> {
  if (apps.some(({ state, usdPerHour }) => state === "idle" && usdPerHour === 0)) {
    yield "An idle app at $0.00 is free until a request to its URL wakes it.";
  }
  if (apps.length > 0) yield `Stop apps with \`${stopCommand(all ? "--all" : undefined, flags)}\`.`;
  if (!all) yield LOOK_EVERYWHERE;
}
