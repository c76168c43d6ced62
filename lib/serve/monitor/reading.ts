import type { Allowance } from "../../../proxy/formats/spend.ts";
import type { StartRecord } from "../../../proxy/formats/start.ts";
import type { Health, Stats } from "../../../proxy/formats/stats.ts";
import { dayOf, type KeyUsage, sumUsage, type UsageFile } from "../../../proxy/formats/usage.ts";

/** `starting` is a container that has not reported yet, or waits for a GPU. `asleep` is to have no container. */
export type LiveState = Health["status"] | "starting";
export type ServerState = LiveState | "stopped";

/** One running proxy. Its figures are null until it has reported. */
export interface Instance {
  /** The container's id on Modal. */
  id: string | null;
  health: Health | null;
  stats: Stats | null;
}

type Counts = Omit<KeyUsage, "name">;

export interface KeyTotals {
  name: string;
  /** The UTC day. */
  today: Counts;
  total: Counts;
}

/** Estimates in dollars, from how long containers have run and what they reserve. */
export interface Cost {
  /** Of the containers that run now. */
  usdPerHour: number;
  /** Of those same containers, since each started. */
  runningUsd: number;
  /** Of all containers, since midnight UTC. */
  todayUsd: number;
}

/** A served model at one moment. This is what `serve dashboard --json` prints. */
export interface Reading {
  /** Null for a server that is not a deployment. */
  app: string | null;
  url: string;
  state: ServerState;
  model: string | null;
  /** Of the oldest figures in it. */
  measuredAt: Date;
  instances: Instance[];
  /** The busiest first. Null for someone else's server, which does not give out the names of its keys. */
  usage: KeyTotals[] | null;
  /** Null off Modal, and for a GPU whose price is unknown. */
  cost: Cost | null;
  /** Today's and this month's, against their caps. Absent off Modal. */
  spend?: Allowance[];
  /** Absent off Modal, and until a start has worked. */
  lastStart?: StartRecord;
  /** After a failed start, its gate starts no GPU before this. */
  pausedUntil?: Date;
  /** Whole sentences about something amiss. */
  notices: string[];
}

/** That of the instance that is furthest along. */
export function stateOf(instances: readonly Instance[]): LiveState {
  const states: readonly LiveState[] = instances.map(({ health }) => health?.status ?? "starting");
  return (["ready", "loading", "starting", "failed"] as const).find((state) => states.includes(state)) ?? "asleep";
}

export function totalsByKey(files: readonly UsageFile[], now: Date): KeyTotals[] {
  const none = (): Counts => ({ requests: 0, promptTokens: 0, completionTokens: 0 });
  const keys = new Map<string, KeyTotals>();
  for (const row of sumUsage(files)) {
    const key = { today: none(), total: none(), ...keys.get(row.sha256), name: row.name };
    keys.set(row.sha256, key);
    for (const counts of row.day === dayOf(now.getTime()) ? [key.today, key.total] : [key.total]) {
      counts.requests += row.requests;
      counts.promptTokens += row.promptTokens;
      counts.completionTokens += row.completionTokens;
    }
  }
  return [...keys.values()].sort((a, b) =>
    tokensOf(b.today) - tokensOf(a.today) || tokensOf(b.total) - tokensOf(a.total)
  );
}

export function tokensOf({ promptTokens, completionTokens }: Counts): number {
  return promptTokens + completionTokens;
}

type Figure = { [Name in keyof Stats]: Stats[Name] extends number | null ? Name : never }[keyof Stats];

/** A figure added up over the instances. Null if none has it. */
export function sumOf(reading: Reading, name: Figure): number | null {
  const figures = figuresOf(reading, name);
  return figures.length > 0 ? figures.reduce((sum, figure) => sum + figure) : null;
}

/** The highest of the instances' figures, for those that cannot be added up, such as percentiles. */
export function highestOf(reading: Reading, name: Figure): number | null {
  const figures = figuresOf(reading, name);
  return figures.length > 0 ? Math.max(...figures) : null;
}

function figuresOf({ instances }: Reading, name: Figure): number[] {
  return instances.map(({ stats }) => stats?.[name]).filter((figure): figure is number => Number.isFinite(figure));
}
