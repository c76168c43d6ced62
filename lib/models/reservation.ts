import type { Gpu } from "../cost/gpus.ts";
import { hourlyCost, type Rates } from "../cost/prices.ts";

/** What a deployment's container reserves beside its GPUs, unless its plan says otherwise. */
export const DEFAULT_RESERVATION = { cpu: 2, memoryGib: 8 };

/** Dollars an hour for a container with these GPUs and the default reservation. */
export function containerPrice(gpu: Gpu, rates: Rates): number {
  return hourlyCost({ gpu, ...DEFAULT_RESERVATION, sandbox: false }, rates).total;
}
