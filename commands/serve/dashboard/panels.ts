import { highestOf, type Reading, sumOf } from "../../../lib/serve/monitor/reading.ts";
import { areaChart, peak } from "../../../lib/terminal/charts.ts";
import { heading, plainLine, sideBySide, spread } from "../../../lib/terminal/layout.ts";
import type { Frame } from "../../../lib/terminal/live.ts";
import type { Paint } from "../../../lib/terminal/style.ts";
import { pad } from "../../../lib/terminal/text.ts";
import {
  formatAmount,
  formatFigure,
  gpuLine,
  hostMeters,
  type Meter,
  meterLine,
  NEARLY_FULL,
  partMeter,
  percentMeter,
} from "../../shared/meters.ts";

const MIN_PANEL_WIDTH = 34;
const LABEL_WIDTH = 10;

/** Requests and tokens a second, each over a chart that is `height` lines tall. */
export function ratePanels(frame: Frame<Reading>, height: number): string[] {
  const { latest, history, style, width } = frame;
  const panel = (title: string, name: "requests_per_second" | "tokens_per_second", paint: Paint) => (width: number) => {
    const current = `${style.bold(title)} ${paint(formatRate(sumOf(latest, name)))}`;
    if (history.length === 0 || height === 0) return [current];
    const series = history.map((reading) => reading && (sumOf(reading, name) ?? 0));
    const top = heading(style, current, width, `peak ${formatRate(peak(series, width))}`);
    return [top, ...areaChart(series, width, height).map(paint)];
  };
  const requests = panel("Requests", "requests_per_second", style.green);
  return sideBySide(width, MIN_PANEL_WIDTH, requests, panel("Tokens", "tokens_per_second", style.cyan));
}

export function figurePanels(frame: Frame<Reading>): string[] {
  return sideBySide(frame.width, MIN_PANEL_WIDTH, (width) => traffic(frame, width), (width) => load(frame, width));
}

/** A line for each GPU, in at most `length` lines. */
export function gpuPanel({ latest, style, width }: Frame<Reading>, length: number): string[] {
  const gpus = latest.instances.flatMap(({ stats }) => stats?.gpus ?? []);
  if (gpus.length === 0) return [];
  const hidden = gpus.length > length ? ` · ${gpus.length - length} more` : "";
  return [
    heading(style, style.bold(gpus.length > 1 ? "GPUs" : "GPU"), width, `${plainLine(gpus[0]?.name)}${hidden}`),
    ...gpus.slice(0, length).map((gpu, index) => gpuLine(style, `GPU ${index}`, gpu, width)),
  ];
}

function traffic({ latest, style }: Frame<Reading>, width: number): string[] {
  const count = (name: Parameters<typeof sumOf>[1], label: string, alarm?: Paint): string => {
    const value = sumOf(latest, name);
    return `${alarm && value ? alarm(formatAmount(value)) : formatAmount(value)} ${style.dim(label.padEnd(3))}`;
  };
  const times = (of: "latency" | "ttft"): string[] =>
    (["p50", "p95"] as const).map((rank) => `${formatTime(highestOf(latest, `${of}_${rank}_ms`))} ${style.dim(rank)}`);
  const rows = {
    "Latency": times("latency"),
    "First token": times("ttft"),
    "Requests": [count("total_requests", "all"), count("total_success", "ok")],
    "Errors": [count("total_errors_4xx", "4xx", style.yellow), count("total_errors_5xx", "5xx", style.red)],
    "Tokens": [count("tokens_prompt_total", "in"), count("tokens_completion_total", "out")],
  };
  const note = latest.instances.length > 1 ? "times of the slowest" : "since the start";
  return [
    heading(style, style.bold("Traffic"), width, note),
    ...Object.entries(rows).map(([label, cells]) => spread(label, alignCells(cells), width)),
  ];
}

function load({ latest, style }: Frame<Reading>, width: number): string[] {
  const limit = sumOf(latest, "max_inflight_limit");
  // Requests queue in the proxy while the model loads, and in the engine afterwards.
  const queued = sumOf(latest, "waiting_requests") || sumOf(latest, "engine_waiting_requests");
  const hosts = latest.instances.flatMap(({ stats }) => stats ? [hostMeters(stats)] : []);
  const meters = [
    partMeter("In flight", sumOf(latest, "inflight_requests"), limit, "", NEARLY_FULL),
    { ...partMeter("Queue", queued, limit, "", 0), text: formatFigure(queued, " waiting") },
    percentMeter("KV cache", highestOf(latest, "kv_cache_usage_percent"), NEARLY_FULL),
    ...fullest(hosts.map(([cpu]) => cpu)),
    ...fullest(hosts.map(([, ram]) => ram)),
  ];
  return [
    heading(style, style.bold("Load"), width),
    ...meters.map((each) => meterLine(style, each, width, LABEL_WIDTH)),
  ];
}

function fullest(meters: Meter[]): Meter[] {
  return meters.sort((a, b) => (b.share ?? 0) - (a.share ?? 0)).slice(0, 1);
}

function alignCells([first = "", second = ""]: string[]): string {
  return `${first} ${pad(second, 12, "right")}`;
}

function formatRate(perSecond: number | null): string {
  return formatFigure(perSecond, "/s", (perSecond ?? 0) < 100 ? 1 : 0);
}

function formatTime(ms: number | null): string {
  return ms !== null && ms >= 1000 ? formatFigure(ms / 1000, " s", 1) : formatFigure(ms, " ms");
}
