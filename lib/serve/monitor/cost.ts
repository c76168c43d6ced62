import type { Snapshot } from "../../../proxy/formats/snapshot.ts";
import { DAY_MS, HOUR_MS, startOf } from "../../cost/calendar.ts";
import type { Task } from "../../modal/tasks.ts";
import type { Cost } from "./reading.ts";

/**
 * Prices running containers from Modal's start times, and ended ones from their first and last reports.
 * Null if `usdPerHour`, the price of one container, is unknown.
 */
export function estimateCost(
  usdPerHour: number,
  tasks: readonly Pick<Task, "id" | "startedAt">[],
  snapshots: readonly Pick<Snapshot, "instance" | "startedAt" | "writtenAt">[],
  now: Date,
): Cost | null {
  if (!Number.isFinite(usdPerHour)) return null;
  const running = tasks.flatMap(({ id, startedAt }) => {
    // Modal calls a function's container started only once its start-up is over, yet bills for the start-up too.
    const reported = snapshots.find(({ instance }) => instance === id)?.startedAt;
    const from = Math.min(startedAt?.getTime() ?? Infinity, reported ? Date.parse(reported) : Infinity);
    return from < Infinity ? [{ from, to: now.getTime() }] : [];
  });
  const ended = snapshots
    .filter(({ instance }) => !tasks.some(({ id }) => id === instance))
    .map(({ startedAt, writtenAt }) => ({ from: Date.parse(startedAt), to: Date.parse(writtenAt) }));
  const price = (spans: { from: number; to: number }[], since: number): number =>
    rounded(spans.reduce((ms, { from, to }) => ms + Math.max(0, to - Math.max(from, since)), 0) / HOUR_MS * usdPerHour);
  return {
    usdPerHour: rounded(running.length * usdPerHour),
    runningUsd: price(running, 0),
    todayUsd: price([...running, ...ended], startOf(DAY_MS, now.getTime())),
  };
}

function rounded(usd: number): number {
  return Math.round(usd * 1e4) / 1e4;
}
