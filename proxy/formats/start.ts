/** Where the time of a container's start went. */
import type { LoadingPhase } from "./engine_log.ts";

export const START_STEPS = ["queue", "container", "imports", "weights", "compile", "graphs", "ready"] as const;

export type StartStep = typeof START_STEPS[number];

export interface StartRecord {
  /** Seconds. A step that was skipped is left out, and so is the queue where no gate timed it. */
  phases: Partial<Record<StartStep, number>>;
  seconds: number;
  /** The queue is not billed. */
  usd: number;
}

export const STEP_OF_PHASE: Partial<Record<LoadingPhase, StartStep>> = {
  "waking": "queue",
  "starting": "imports",
  "downloading": "weights",
  "loading weights": "weights",
  "compiling": "compile",
  "allocating cache": "graphs",
  "warming up": "graphs",
  "starting server": "ready",
};

/** How long a start still took from the beginning of `step`. */
export function secondsFrom({ phases }: StartRecord, step: StartStep): number {
  return START_STEPS.slice(START_STEPS.indexOf(step)).reduce((sum, each) => sum + (phases[each] ?? 0), 0);
}
