import type { Snapshot } from "../../../proxy/formats/snapshot.ts";
import { START_STEPS, type StartRecord } from "../../../proxy/formats/start.ts";
import { formatElapsed, formatUsd } from "../../base/format.ts";

/** The latest start that ended with a model that answers. With `model`, only one of that model. */
export function lastStart(snapshots: readonly Snapshot[], model?: string): StartRecord | undefined {
  return snapshots
    .filter(({ start, health, stats }) => start && health.status === "ready" && (model ?? stats.model) === stats.model)
    .sort((a, b) => Date.parse(b.startedAt) - Date.parse(a.startedAt))[0]?.start;
}

/** Such as `2m 10s, $0.03: queue 8s, imports 40s, weights 1m 22s`. A step of under half a second is left out. */
export function describeStart({ phases, seconds, usd }: StartRecord): string {
  const steps = START_STEPS.filter((step) => (phases[step] ?? 0) >= 0.5)
    .map((step) => `${step} ${formatElapsed(Math.round(phases[step] ?? 0))}`);
  return `${formatElapsed(Math.round(seconds))}, ${formatUsd(usd)}${steps.length > 0 ? `: ${steps.join(", ")}` : ""}`;
}
