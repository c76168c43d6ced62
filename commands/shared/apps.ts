import { formatElapsed, formatUsd } from "../../lib/base/format.ts";
import { formatGpu } from "../../lib/cost/gpus.ts";
import { hourlyCost, type Rates } from "../../lib/cost/prices.ts";
import { fetchRates } from "../../lib/cost/reports.ts";
import { type Activity, hasEnded, SURVEY_STEP_MS, surveyApps, type SurveyedApp } from "../../lib/launch/survey.ts";
import type { Launch } from "../../lib/launch/tags.ts";
import type { Modal } from "../../lib/modal/client.ts";
import type { Io } from "../../lib/terminal/io.ts";
import { Progress } from "../../lib/terminal/progress.ts";
import { type Column, renderTable } from "../../lib/terminal/table.ts";
import type { Context } from "../context.ts";
import { Failure, forEachProfile } from "./modal.ts";

/** An app as `status` and `stop` show it, in a table or as JSON. `null` is unknown, or does not apply. */
export interface AppRow {
  name: string;
  id: string;
  profile: string;
  /** `null` for the workspace's default. */
  environment: string | null;
  kind: Launch["kind"] | null;
  state: "running" | "starting" | "idle" | "stopping" | "ended" | "unknown";
  /** Started by a `modal run --detach` that nobody is watching. */
  detached: boolean;
  containers: number | null;
  /** What each container has. */
  gpu: string | null;
  /** When the oldest container started. */
  startedAt: Date | null;
  usdPerHour: number | null;
}

export interface FoundApps {
  apps: { row: AppRow; modal: Modal; rates: Rates }[];
  /** The profiles that were looked at. */
  profiles: string[];
  /** The one environment that was looked at, if a flag, a variable or the profile chose it. */
  environment: string | undefined;
  /** Accounts and environments that could not be listed. */
  failed: Failure[];
  /** Apps that were listed, but could not be looked into. */
  incomplete: Failure[];
}

export const LOOK_EVERYWHERE = "For every profile and environment, add --all.";

/** Finds our live apps in the chosen account and environment or, with `all`, in every one side by side. */
export async function findApps(ctx: Context, { all }: { all: boolean }): Promise<FoundApps> {
  const { profile, env } = ctx.flags;
  using _ = ctx.io.canAnimate ? new Progress(ctx.io, "Asking Modal") : undefined;
  // The survey limits each of its three steps by itself, and keeps what the earlier ones found.
  const scope = { all: all && profile === undefined, timeoutMs: 4 * SURVEY_STEP_MS };
  const { results, failed } = await forEachProfile(ctx, scope, async (modal) => {
    const [survey, rates] = await Promise.all([
      surveyApps(modal, { everyEnvironment: all && !env }),
      fetchRates(modal),
    ]);
    return { modal: modal.with({ signal: undefined }), rates, ...survey };
  });

  const apps = results.flatMap(({ profile, value: { apps, modal, rates } }) =>
    apps.map((app) => ({ row: describe(app, profile, rates), modal, rates }))
  );
  const failures = (kind: "listErrors" | "detailErrors"): Failure[] =>
    results.flatMap(({ profile, value }) =>
      distinct(value[kind].map((error) => new Failure(profile, error)), ({ error }) => error)
    );
  return {
    // Two profiles may hold tokens of one workspace.
    apps: distinct(apps, ({ row }) => row.id),
    profiles: [...results, ...failed].map(({ profile }) => profile),
    environment: all ? env : results[0]?.value.modal.environment,
    failed: [...failed, ...failures("listErrors")],
    incomplete: failures("detailErrors"),
  };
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

/** The sum of the prices that are known. */
export function totalPerHour(rows: readonly AppRow[]): number {
  return roundUsd(rows.reduce((sum, { usdPerHour }) => sum + (usdPerHour ?? 0), 0));
}

function describe(app: SurveyedApp, profile: string, rates: Rates): AppRow {
  const { activity } = app;
  const gpu = activity?.launch?.gpu ?? activity?.containers.find(({ gpu }) => gpu)?.gpu;
  const starts = activity?.containers.flatMap(({ startedAt }) => startedAt?.getTime() ?? []) ?? [];
  return {
    name: app.name,
    id: app.id,
    profile,
    environment: app.environment || null,
    kind: activity?.launch?.kind ?? null,
    state: stateOf(app),
    detached: app.state === "detached",
    containers: activity?.containers.length ?? (app.containers || null),
    gpu: gpu ? formatGpu(gpu) : null,
    startedAt: starts.length > 0 ? new Date(Math.min(...starts)) : null,
    usdPerHour: activity ? priceOf(activity, rates) : null,
  };
}

function stateOf(app: SurveyedApp): AppRow["state"] {
  const { state, activity } = app;
  if (state === "stopping") return state;
  if (!activity) return app.containers > 0 ? "running" : "unknown";
  if (activity.containers.some(({ startedAt }) => startedAt)) return "running";
  if (activity.containers.length > 0 || state === "initializing") return "starting";
  return hasEnded(app) ? "ended" : "idle";
}

/** Without a launch's tags only the GPU is known, so a container that has none has no known price. */
function priceOf({ launch, containers }: Activity, rates: Rates): number | null {
  const reserved = { cpu: launch?.cpu ?? 0, memoryGib: (launch?.memoryMib ?? 0) / 1024 };
  const prices = containers.map(({ gpu, sandboxId }) =>
    hourlyCost({ gpu, ...reserved, sandbox: sandboxId !== undefined }, rates).total
  );
  const total = prices.reduce((sum, price) => sum + price, 0);
  return Number.isNaN(total) || (total === 0 && prices.length > 0) ? null : roundUsd(total);
}

function roundUsd(usd: number): number {
  return Math.round(usd * 1e6) / 1e6;
}

function distinct<T>(items: T[], keyOf: (item: T) => string): T[] {
  return [...Map.groupBy(items, keyOf).values()].flatMap((group) => group.slice(0, 1));
}
