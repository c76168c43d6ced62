import { formatElapsed, formatUsd, plural } from "../../../lib/base/format.ts";
import { serveCommand } from "../../../lib/launch/next_steps.ts";
import { highestOf, type Reading, type ServerState } from "../../../lib/serve/monitor/reading.ts";
import { describeStart } from "../../../lib/serve/monitor/starts.ts";
import { plainLine, spread, stack } from "../../../lib/terminal/layout.ts";
import type { Frame, View } from "../../../lib/terminal/live.ts";
import type { Style } from "../../../lib/terminal/style.ts";
import { truncate, wrap } from "../../../lib/terminal/text.ts";
import { usedUp } from "../../../proxy/formats/spend.ts";
import { describeSpend } from "../spend.ts";
import { figurePanels, gpuPanel, ratePanels } from "./panels.ts";
import { keyPanel } from "./usage_table.ts";

const COLOURS: Record<ServerState, keyof Style> = {
  ready: "green",
  loading: "yellow",
  starting: "yellow",
  failed: "red",
  asleep: "blue",
  stopped: "dim",
};

/** What gives way as the window gets shorter: the charts' height, the longer lists, and the empty lines. */
const LAYOUTS = [
  { chartHeight: 7, listLength: Infinity, spaced: true },
  { chartHeight: 6, listLength: 8, spaced: true },
  { chartHeight: 5, listLength: 8, spaced: true },
  { chartHeight: 4, listLength: 4, spaced: true },
  { chartHeight: 3, listLength: 3, spaced: true },
  { chartHeight: 2, listLength: 3, spaced: true },
  { chartHeight: 2, listLength: 4, spaced: false },
  { chartHeight: 1, listLength: 2, spaced: false },
  { chartHeight: 0, listLength: 1, spaced: false },
];
const MAX_NOTICES = 3;

export const dashboardView: View<Reading> = {
  measuredAt: ({ measuredAt }) => measuredAt.getTime(),

  layouts(frame) {
    const reported = frame.latest.instances.some(({ stats }) => stats);
    return LAYOUTS.map(({ chartHeight, listLength, spaced }) => {
      const live = reported ? [ratePanels(frame, chartHeight), figurePanels(frame), gpuPanel(frame, listLength)] : [];
      return stack([header(frame, spaced), messages(frame), ...live, keyPanel(frame, listLength)], spaced);
    });
  },
};

function header(frame: Frame<Reading>, roomy: boolean): string[] {
  const { latest: { app, model, url }, style, width } = frame;
  const title = app ? `${style.bold(app)}  ${plainLine(model)}` : style.bold(plainLine(model) || "m-gpux");
  const cost = costOf(frame);
  const address = roomy && url.length + cost.length >= width
    ? [style.dim(url), truncate(cost, width)]
    : [spread(style.dim(url), cost, width)];
  return [spread(title, badge(frame), width), ...address];
}

function badge({ latest, connected, style }: Frame<Reading>): string {
  if (!connected) return style.red("● no connection");
  const { state, instances } = latest;
  const phase = state === "loading" && instances.find(({ health }) => health?.phase)?.health?.phase;
  const uptime = highestOf(latest, "uptime_seconds");
  return [
    style[COLOURS[state]](`● ${state}${phase ? `: ${plainLine(phase)}` : ""}`),
    ...instances.length > 1 ? [plural(instances.length, "container")] : [],
    ...uptime === null ? [] : [`up ${formatElapsed(uptime)}`],
  ].join(" · ");
}

function costOf({ latest: { app, cost, usage } }: Frame<Reading>): string {
  if (!cost) return !app && usage ? "on this machine, no cost" : "cost unknown";
  const running = cost.usdPerHour > 0 ? `${formatUsd(cost.usdPerHour)}/h · ${roughly(cost.runningUsd)} so far · ` : "";
  return `${running}${roughly(cost.todayUsd)} today`;
}

/** An estimate, marked as one unless it already reads "less than a cent". */
function roughly(usd: number): string {
  return formatUsd(usd).replace(/^\$/, "~$");
}

function messages({ latest, style, width }: Frame<Reading>): string[] {
  const lines = (text: string): string[] => text ? wrap(text, width).split("\n") : [];
  const failures = latest.instances.flatMap(({ health }) => health?.failure ?? []);
  const restarts = latest.instances.reduce((sum, { health }) => sum + (health?.restarts ?? 0), 0);
  const notices = restarts > 0
    ? [`The engine crashed or hung ${plural(restarts, "time")}.`, ...latest.notices]
    : latest.notices;
  return [
    ...lines(explanation(latest)),
    ...lines(latest.spend?.some(({ capUsd }) => capUsd) ? `Spent ${describeSpend(latest.spend)}.` : ""),
    ...lines(latest.lastStart ? `Last start: ${describeStart(latest.lastStart)}.` : "").map(style.dim),
    ...failures.slice(0, 1).flatMap(({ cause, fix }) => lines(`${cause}. ${fix}`)).map(style.red),
    ...notices.slice(0, MAX_NOTICES).flatMap(lines).map(style.yellow),
  ];
}

function explanation({ app, state, pausedUntil, spend = [] }: Reading): string {
  if (!app) return "";
  if (state === "starting") return "A container is starting. Its figures appear once it has reported.";
  if (state === "stopped") return `The deployment was stopped. \`${serveCommand("deploy", app)}\` makes it again.`;
  if (state !== "asleep") return "";
  const unbilled = "No GPU is running, so none is billed.";
  if (pausedUntil || usedUp(spend)) return unbilled;
  return `${unbilled} This view does not wake it;\na request does, or \`${serveCommand("warmup", app)}\`.`;
}
