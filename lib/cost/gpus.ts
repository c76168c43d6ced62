import { usageError } from "../base/errors.ts";
import { MAX_VALUE_LENGTH, quote } from "../base/quantities.ts";
import { didYouMean } from "../base/suggest.ts";

export interface GpuModel {
  /** Modal's name for it. */
  type: string;
  /** The advertised size. */
  memoryGb: number;
  /** What CUDA sees, which is less. */
  usableGib: number;
  /** NVIDIA's compute capability: bfloat16 needs 8.0, native FP8 8.9. */
  capability: number;
  /** The most that one container can have. */
  maxCount: number;
  /** How Modal's price list ends its key. */
  rate: string;
}

/** A request for GPUs. `type` is as Modal takes it, and may pin the model as `H100!` does. */
export interface Gpu {
  type: string;
  count: number;
}

/** Cheapest first. */
export const GPUS: readonly GpuModel[] = [
  { type: "T4", memoryGb: 16, usableGib: 14.56, capability: 7.5, maxCount: 8, rate: "t4" },
  { type: "L4", memoryGb: 24, usableGib: 22.03, capability: 8.9, maxCount: 8, rate: "l4" },
  { type: "A10", memoryGb: 24, usableGib: 22.06, capability: 8.6, maxCount: 4, rate: "a10g" },
  { type: "L40S", memoryGb: 48, usableGib: 44.39, capability: 8.9, maxCount: 8, rate: "l40s" },
  { type: "A100-40GB", memoryGb: 40, usableGib: 39.5, capability: 8.0, maxCount: 8, rate: "a100_40gb" },
  { type: "A100-80GB", memoryGb: 80, usableGib: 79.2, capability: 8.0, maxCount: 8, rate: "a100_80gb" },
  { type: "RTX-PRO-6000", memoryGb: 96, usableGib: 95.0, capability: 12.0, maxCount: 8, rate: "rtx6000" },
  { type: "H100", memoryGb: 80, usableGib: 79.18, capability: 9.0, maxCount: 8, rate: "h100" },
  { type: "H200", memoryGb: 141, usableGib: 139.8, capability: 9.0, maxCount: 8, rate: "h200" },
  { type: "B200", memoryGb: 180, usableGib: 178.3, capability: 10.0, maxCount: 8, rate: "b200" },
  // Estimated from the B200's ratio of usable to advertised memory.
  { type: "B300", memoryGb: 288, usableGib: 267, capability: 10.3, maxCount: 8, rate: "b300" },
];

/** Other names that Modal takes. `H100!` refuses a free upgrade to an H200; `B200+` allows one to a B300. */
const ALIASES = new Map([["A10G", "A10"], ["A100", "A100-40GB"], ["H100!", "H100"], ["B200+", "B200"]]);

/** The catalogue's entry for a type or alias, in any case; `undefined` for one that Modal has added since. */
export function findGpu(type: string): GpuModel | undefined {
  const name = type.toUpperCase();
  return GPUS.find((model) => model.type === (ALIASES.get(name) ?? name));
}

/** Reads `TYPE` or `TYPE:COUNT`. */
export function parseGpu(text: string): Gpu {
  const [, name = "", digits = "1"] = text.length <= MAX_VALUE_LENGTH && text.match(/^([^:]*)(?::(.*))?$/s) || [];
  const type = name.trim().toUpperCase();
  const model = findGpu(type);
  if (!model) {
    const types = GPUS.map((each) => each.type);
    throw usageError(
      `${quote(text)} is not a GPU that Modal has`,
      `${didYouMean(type, types)}Use one of ${types.join(", ")}; add :N for several, as in H100:2.`,
    );
  }
  const count = /^\s*\d+\s*$/.test(digits) ? Number(digits) : 0;
  if (count >= 1 && count <= model.maxCount) return { type, count };
  throw usageError(
    `${quote(text)} does not ask for 1 to ${model.maxCount} GPUs`,
    `Write the count after a colon, as in ${type}:2.`,
  );
}

export function formatGpu({ type, count }: Gpu): string {
  return count === 1 ? type : `${type}:${count}`;
}
