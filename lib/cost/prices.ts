import { findGpu, type Gpu } from "./gpus.ts";

/** Dollars for one unit and hour, under the keys of Modal's price list. */
export interface Rates {
  perHour: Readonly<Record<string, number>>;
  /** `"modal"` when just read from Modal; otherwise the day of the list that is built in. */
  source: "modal" | `${number}-${number}-${number}`;
}

/** Modal's list prices, for when its rates call cannot be made. */
export const BUILT_IN_RATES: Rates = {
  source: "2026-09-20",
  perHour: {
    gpu_hour_cost_t4: 0.59,
    gpu_hour_cost_l4: 0.8,
    gpu_hour_cost_a10g: 1.1,
    gpu_hour_cost_l40s: 1.95,
    gpu_hour_cost_a100_40gb: 2.1,
    gpu_hour_cost_a100_80gb: 2.5,
    gpu_hour_cost_rtx6000: 3.03,
    gpu_hour_cost_h100: 3.95,
    gpu_hour_cost_h200: 4.54,
    gpu_hour_cost_b200: 6.25,
    gpu_hour_cost_b300: 7.1,
    cpu_hour_cost: 0.0473,
    mem_gib_hour_cost: 0.008,
    cpu_hour_cost_sandbox: 0.1419,
    mem_gib_hour_cost_sandbox: 0.024,
  },
};

/** What one container asks for. */
export interface Resources {
  gpu?: Gpu;
  /** Physical cores. */
  cpu: number;
  memoryGib: number;
  /** Sandboxes pay three times a function's price for CPU and memory. */
  sandbox: boolean;
}

/** Dollars an hour. */
export interface HourlyCost {
  gpu: number;
  cpu: number;
  memory: number;
  total: number;
}

/**
 * What one container costs. CPU and memory are billed on the larger of request and use, so this is a floor.
 * The GPU's price and the total are `NaN` for a type that is not in the catalogue.
 */
export function hourlyCost({ gpu, cpu, memoryGib, sandbox }: Resources, rates = BUILT_IN_RATES): HourlyCost {
  const rate = (key: string): number => rates.perHour[key] ?? BUILT_IN_RATES.perHour[key] ?? NaN;
  const suffix = sandbox ? "_sandbox" : "";
  const parts = {
    gpu: gpu ? gpu.count * rate(`gpu_hour_cost_${findGpu(gpu.type)?.rate}`) : 0,
    cpu: cpu * rate(`cpu_hour_cost${suffix}`),
    memory: memoryGib * rate(`mem_gib_hour_cost${suffix}`),
  };
  return { ...parts, total: Math.round((parts.gpu + parts.cpu + parts.memory) * 1e6) / 1e6 };
}
