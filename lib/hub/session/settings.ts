import type { Resources } from "../../cost/prices.ts";
import { readReservation, type Reservation, reservationTags } from "../../launch/tags.ts";
import { APP_PREFIX } from "../../modal/apps.ts";
import { type Mode, MODES } from "../plan/values.ts";

export const SESSION_PREFIX = `${APP_PREFIX}-hub-`;
/** An app with no sandbox may be another terminal's launch, but no image takes this long to build. */
export const ABANDONED_MS = 6 * 3_600_000;

export const WATCHER_TAG = "m-gpux.watcher";
/** The least that Modal gives a Function. */
export const WATCHER_RESOURCES: Resources = { cpu: 0.125, memoryGib: 0.125, sandbox: false };

/** What another terminal needs to know about a session. It is kept in the app's tags. */
export interface Settings {
  mode: Mode;
  launch: Reservation;
  /** The name of the volume that holds `/workspace`. */
  volume: string;
  /** At the rates of the launch. */
  usdPerHour: number;
  /** 0 for no limit. */
  idleSeconds: number;
  /** When the time or the money runs out. */
  maxSeconds: number;
  /** Those of `--port`. Absent if there are none. */
  ports?: number[];
  /** How often its watcher may start it again. Absent if it has no watcher. */
  restarts?: number;
  /** The id of the watcher's function. */
  watcherId?: string;
}

export function settingsTags(settings: Settings): Record<string, string> {
  return {
    ...reservationTags(settings.launch),
    "m-gpux.mode": settings.mode,
    "m-gpux.volume": settings.volume,
    "m-gpux.usd-per-hour": settings.usdPerHour.toFixed(6),
    "m-gpux.idle-seconds": String(settings.idleSeconds),
    "m-gpux.max-seconds": String(settings.maxSeconds),
    ...settings.ports && { "m-gpux.ports": settings.ports.join("-") },
    ...settings.restarts !== undefined && { "m-gpux.restarts": String(settings.restarts) },
  };
}

/** Undefined for an app that is not a session. */
export function readSettings(tags: Record<string, string>): Settings | undefined {
  const launch = readReservation(tags);
  const mode = MODES.find((each) => each === tags["m-gpux.mode"]);
  const volume = tags["m-gpux.volume"];
  const figures = {
    usdPerHour: Number(tags["m-gpux.usd-per-hour"]),
    idleSeconds: Number(tags["m-gpux.idle-seconds"]),
    maxSeconds: Number(tags["m-gpux.max-seconds"]),
  };
  if (launch?.kind !== "hub" || !mode || !volume || !Object.values(figures).every(Number.isFinite)) return undefined;
  const ports = tags["m-gpux.ports"]?.match(/\d+/g)?.map(Number);
  const watcherId = tags[WATCHER_TAG];
  const watcher = watcherId ? { watcherId, restarts: Number(tags["m-gpux.restarts"]) || 0 } : {};
  return { mode, launch, volume, ...figures, ...ports && { ports }, ...watcher };
}
