/** What is running, and what it costs, across accounts and kinds. */
import { type Caller, Failure, forEachProfile } from "../accounts/connect.ts";
import { formatGpu } from "../cost/gpus.ts";
import { hourlyCost, type Rates } from "../cost/prices.ts";
import { fetchRates } from "../cost/reports.ts";
import { stopApp } from "../modal/apps.ts";
import type { Modal } from "../modal/client.ts";
import { withinLimit } from "../modal/time_limit.ts";
import type { Container, Kind, StopOptions } from "./kind.ts";
import { type Activity, SURVEY_STEP_MS, surveyApps, type SurveyedApp } from "./survey.ts";

/** An app as `status` and `stop` show it, in a table or as JSON. `null` is unknown, or does not apply. */
export interface AppRow {
  name: string;
  id: string;
  profile: string;
  /** `null` for the workspace's default. */
  environment: string | null;
  kind: string | null;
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

export interface FoundApp {
  row: AppRow;
  app: SurveyedApp;
  /** A client for its account and environment. */
  modal: Modal;
  rates: Rates;
}

export interface FoundApps {
  apps: FoundApp[];
  /** The profiles that were looked at. */
  profiles: string[];
  /** The one environment that was looked at, if a flag, a variable or the profile chose it. */
  environment: string | undefined;
  /** Accounts and environments that could not be listed. */
  failed: Failure[];
  /** Apps that were listed, but could not be looked into. */
  incomplete: Failure[];
}

/** Finds our live apps in the chosen account and environment or, with `all`, in every one side by side. */
export async function surveyAccounts(
  caller: Caller,
  kinds: readonly Kind[],
  { all }: { all: boolean },
): Promise<FoundApps> {
  const { profile, env } = caller.flags;
  // The survey limits each of its three steps by itself, and keeps what the earlier ones found.
  const scope = { all: all && profile === undefined, timeoutMs: 4 * SURVEY_STEP_MS };
  const { results, failed } = await forEachProfile(caller, scope, async (modal) => {
    const [survey, rates] = await Promise.all([
      surveyApps(modal, kinds, { everyEnvironment: all && !env }),
      fetchRates(modal),
    ]);
    return { modal: modal.with({ signal: undefined }), rates, ...survey };
  });

  const apps = results.flatMap(({ profile, value: { apps, modal, rates } }) =>
    apps.map((app) => ({
      row: describe(app, profile, rates),
      app,
      modal: modal.with({ environment: app.environment }),
      rates,
    }))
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

/** Ends an app in the way of its kind. One that is of none, or could not be looked into, is simply stopped. */
export function stopFound({ app, modal }: FoundApp, options: StopOptions): Promise<void> {
  const launched = app.activity?.launched;
  return launched
    ? launched.kind.stop(modal, launched.app, options)
    : withinLimit(modal, (modal) => stopApp(modal, app));
}

/** The sum of the prices that are known. */
export function totalPerHour(rows: readonly Pick<AppRow, "usdPerHour">[]): number {
  return roundUsd(rows.reduce((sum, { usdPerHour }) => sum + (usdPerHour ?? 0), 0));
}

function describe(app: SurveyedApp, profile: string, rates: Rates): AppRow {
  const { activity } = app;
  const gpu = activity?.launched?.app.reservation.gpu ??
    activity?.containers.find(({ resources }) => resources.gpu)?.resources.gpu;
  const working = activity?.containers.filter(({ isAside }) => !isAside);
  const starts = working?.flatMap(({ startedAt }) => startedAt?.getTime() ?? []) ?? [];
  return {
    name: app.name,
    id: app.id,
    profile,
    environment: app.environment || null,
    kind: activity?.launched?.kind.name ?? null,
    state: stateOf(app, working),
    detached: app.state === "detached",
    containers: working?.length ?? (app.containers || null),
    gpu: gpu ? formatGpu(gpu) : null,
    startedAt: starts.length > 0 ? new Date(Math.min(...starts)) : null,
    usdPerHour: activity ? priceOf(activity, rates) : null,
  };
}

function stateOf(app: SurveyedApp, working: Container[] = []): AppRow["state"] {
  const { state, activity } = app;
  if (state === "stopping") return state;
  if (!activity) return app.containers > 0 ? "running" : "unknown";
  if (working.some(({ startedAt }) => startedAt)) return "running";
  if (working.length > 0 || state === "initializing") return "starting";
  // A session's app stays deployed after its sandbox has ended.
  return state === "deployed" && activity.launched?.kind.wakes === false ? "ended" : "idle";
}

/** Without a launch's tags only the GPU is known, so a container that has none has no known price. */
function priceOf({ containers }: Activity, rates: Rates): number | null {
  const prices = containers.map(({ resources }) => hourlyCost(resources, rates).total);
  const total = prices.reduce((sum, price) => sum + price, 0);
  return Number.isNaN(total) || (total === 0 && prices.length > 0) ? null : roundUsd(total);
}

function roundUsd(usd: number): number {
  return Math.round(usd * 1e6) / 1e6;
}

function distinct<T>(items: T[], keyOf: (item: T) => string): T[] {
  return [...Map.groupBy(items, keyOf).values()].flatMap((group) => group.slice(0, 1));
}
