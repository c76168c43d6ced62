import type { Gpu } from "../cost/gpus.ts";
import { hourlyCost, type Rates } from "../cost/prices.ts";

/** What a deployment's container reserves beside its GPUs, unless its plan says otherwise. */
export const DEFAULT_RESERVATION = { cpu: 2, memoryGib: 8 };

/** What vLLM and the proxy need for themselves while the weights load. */
const LOADING_GIB = 4;
const GIB = 2 ** 30;

export interface Weights {
  /** All that is loaded. */
  weightBytes: number;
  /** The part that stays off the GPU. */
  hostBytes: number;
}

/** The memory in which a model's weights can be read ahead, or parked for a snapshot. */
export function memoryGibFor({ weightBytes, hostBytes }: Weights): number {
  const serving = DEFAULT_RESERVATION.memoryGib + Math.ceil(hostBytes / GIB);
  return Math.max(serving, LOADING_GIB + Math.ceil(weightBytes / GIB));
}

/** Dollars an hour for a container with these GPUs, and the reservation that a new plan would give it. */
export function containerPrice(gpu: Gpu, rates: Rates, weights: Weights = { weightBytes: 0, hostBytes: 0 }): number {
  const { cpu } = DEFAULT_RESERVATION;
  return hourlyCost({ gpu, cpu, memoryGib: memoryGibFor(weights), sandbox: false }, rates).total;
}
