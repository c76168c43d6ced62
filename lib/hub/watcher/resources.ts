import type { Resources } from "../../cost/prices.ts";

/** The least that Modal gives a Function. */
export const WATCHER_RESOURCES: Resources = { cpu: 0.125, memoryGib: 0.125, sandbox: false };
