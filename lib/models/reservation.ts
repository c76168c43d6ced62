import type { Gpu } from "../cost/gpus.ts";
import { hourlyCost, type Rates } from "../cost/prices.ts";

/** What a deployment's container reserves beside its GPUs, unless its plan says otherwise. */
export const DEFAULT_RESERVATION = { cpu: 2, memoryGib: 8 };

/** The memory to reserve for a model that keeps `hostBytes` of its weights off the GPU. */
export function memoryGibFor(hostBytes: number): number {
  return DEFAULT_RESERVATION.memoryGib + Math.ceil(hostBytes / 2 ** 30);
}

/** Dollars an hour for a container with these GPUs and the default reservation. */
export function containerPrice(gpu: Gpu, rates: Rates, hostBytes = 0): number {
  const { cpu } = DEFAULT_RESERVATION;
  return hourlyCost({ gpu, cpu, memoryGib: memoryGibFor(hostBytes), sandbox: false }, rates).total;
}
