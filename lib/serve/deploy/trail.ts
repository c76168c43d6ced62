/** What a rollout has done so far, which is all that an undo needs to know. */
import type { App } from "../../modal/apps.ts";
import type { Endpoint } from "../../modal/functions.ts";
import type { Task } from "../../modal/tasks.ts";
import type { Fetch } from "../weights/fetch.ts";
import type { Previous } from "./previous.ts";
import type { Revision } from "./revisions.ts";

/** Holds a rollout's `attemptId`, which tells it from another deploy of the very same version. */
export const ATTEMPT_TAG = "m-gpux.attempt";

export interface Trail {
  attemptId: string;
  /** What it replaces. That is looked up again after the build. */
  previous?: Previous;
  /** Set once the app exists. Until the switch, it serves what it did before, if anything. */
  app?: App;
  tokensMade: string[];
  fetch?: Fetch;
  /** Set just before the switch is asked for, since a call that fails may still have taken effect. */
  switch?: Switch;
}

export interface Switch {
  app: App;
  revision: Revision;
  endpoints: Record<string, Endpoint>;
  /** The containers that ran before. */
  earlierTasks: Set<string>;
  /** Whether the previous version was keeping a GPU warm. Any deploy turns that off. */
  wasWarm: boolean;
  /** Modal's time of the switch. */
  at?: Date;
}

/** Whether it has switched to a version that differs from one that was deployed. */
export function replaces({ previous, switch: switched }: Trail): boolean {
  return previous !== undefined && switched !== undefined && previous.deployment?.revision !== switched.revision.id;
}

export function cameBefore({ enqueuedAt }: Task, time: Date | undefined): boolean {
  return enqueuedAt !== undefined && time !== undefined && enqueuedAt < time;
}
