import { setTimeout } from "node:timers/promises";
import { messageOf } from "./errors.ts";

/** Takes a sentence for the person who runs the proxy. */
export type Notify = (message: string) => void;

/** Waits for `ms`, or until `signal` aborts. */
export async function pause(ms: number, signal: AbortSignal): Promise<void> {
  await setTimeout(ms, undefined, { signal }).catch(() => {});
}

/** Runs `task` now, and again after every pause of `intervalMs`, until `signal` aborts. */
export async function repeat(intervalMs: number, signal: AbortSignal, task: () => unknown): Promise<void> {
  while (!signal.aborted) {
    await task();
    await pause(intervalMs, signal);
  }
}

/** Makes `task` safe to call at any time: runs never overlap or reject, and a fault that lasts is reported once. */
export function chore(action: string, notify: Notify, task: () => Promise<void>): () => Promise<void> {
  let queue = Promise.resolve();
  let failing = false;
  const run = async (): Promise<void> => {
    try {
      await task();
      failing = false;
    } catch (error) {
      if (!failing) notify(`Cannot ${action}, and will keep trying: ${messageOf(error)}`);
      failing = true;
    }
  };
  return () => queue = queue.then(run);
}
