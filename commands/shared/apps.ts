import { formatElapsed, formatUsd } from "../../lib/base/format.ts";
import { type AppRow, type FoundApps, surveyAccounts } from "../../lib/launch/overview.ts";
import type { Io } from "../../lib/terminal/io.ts";
import { Progress } from "../../lib/terminal/progress.ts";
import { type Column, renderTable } from "../../lib/terminal/table.ts";
import type { Context } from "../context.ts";
import { KINDS } from "../kinds.ts";

export const LOOK_EVERYWHERE = "For every profile and environment, add --all.";

/** Our live apps in the chosen account and environment or, with `all`, in every one. */
export async function findApps(ctx: Context, { all }: { all: boolean }): Promise<FoundApps> {
  using _ = ctx.io.canAnimate ? new Progress(ctx.io, "Asking Modal") : undefined;
  return await surveyAccounts(ctx, KINDS, { all });
}

/** Where `findApps` looked, to follow "in". */
export function describeScope({ profiles, environment }: FoundApps): string {
  const where = profiles.length === 1 ? `"${profiles[0]}"` : `any of your ${profiles.length} profiles`;
  return environment ? `the environment "${environment}" of ${where}` : where;
}

export function renderApps(
  io: Pick<Io, "style" | "width">,
  rows: readonly AppRow[],
  { all }: { all: boolean },
): string {
  const { green, yellow, dim } = io.style;
  const paint = (state: AppRow["state"]): string =>
    (state === "running" ? green : state === "idle" ? dim : yellow)(state);
  const place: Column<AppRow> = {
    title: "Profile/env",
    cell: (row) => [row.profile, row.environment].filter(Boolean).join("/"),
  };
  // Names may differ only at their ends, and are what a user stops an app by, so they are the last to be cut.
  return renderTable(io, [
    { title: "App", cell: ({ name }) => name },
    ...all ? [place] : [],
    { title: "State", spare: 3, cell: ({ state, detached }) => paint(state) + (detached ? ", detached" : "") },
    {
      title: "GPU",
      spare: 2,
      cell: ({ gpu, containers }) => (gpu ?? "-") + (containers && containers > 1 ? ` ×${containers}` : ""),
    },
    {
      title: "Up",
      spare: 1,
      align: "right",
      cell: ({ startedAt }) => startedAt ? formatElapsed((Date.now() - startedAt.getTime()) / 1000) : "-",
    },
    {
      title: "$/hour",
      align: "right",
      cell: ({ usdPerHour }) => usdPerHour === null ? "unknown" : formatUsd(usdPerHour),
    },
  ], rows);
}
