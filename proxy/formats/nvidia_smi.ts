/** One GPU at one moment. A figure that the driver does not give is null. */
export interface GpuStats {
  index: number;
  name: string | null;
  memory_total_mib: number | null;
  memory_used_mib: number | null;
  memory_free_mib: number | null;
  utilization_percent: number | null;
  /** The share of time spent on memory traffic, not how full the memory is. */
  memory_utilization_percent: number | null;
  temperature_c: number | null;
  power_draw_w: number | null;
  power_limit_w: number | null;
  fan_percent: number | null;
  compute_capability: string | null;
  driver_version: string | null;
}

// One unknown field fails the whole query, so this holds only fields that every supported driver has.
const FIELDS = [
  "index",
  "name",
  "memory.total",
  "memory.used",
  "memory.free",
  "utilization.gpu",
  "utilization.memory",
  "temperature.gpu",
  "power.draw",
  "power.limit",
  "fan.speed",
  "compute_cap",
  "driver_version",
];

/** The arguments for `nvidia-smi` whose output `parseNvidiaSmi` reads. */
export const NVIDIA_SMI_ARGS: readonly string[] = [`--query-gpu=${FIELDS.join(",")}`, "--format=csv,noheader"];

/** Far more than any machine's GPUs fill. */
export const MAX_NVIDIA_SMI_CHARS = 64 * 1024;

/** Reads one GPU a line, with or without units. Other lines, such as warnings, and output over the limit give none. */
export function parseNvidiaSmi(output: string): GpuStats[] {
  if (output.length > MAX_NVIDIA_SMI_CHARS) return [];
  return output.split(/[\r\n]+/).flatMap((line) => parseLine(line) ?? []);
}

function parseLine(line: string): GpuStats | undefined {
  const cells = line.split(",");
  const index = cells.shift()?.trim() ?? "";
  if (!/^\d{1,4}$/.test(index) || cells.length < FIELDS.length - 1) return undefined;
  // Cells are not quoted, and only the name can hold a comma.
  const figures = cells.splice(-(FIELDS.length - 2));
  const [total, used, free, gpu, memory, temperature, draw, limit, fan, capability, driver] = figures;
  return {
    index: Number(index),
    name: textOf(cells.join(",")),
    memory_total_mib: numberOf(total),
    memory_used_mib: numberOf(used),
    memory_free_mib: numberOf(free),
    utilization_percent: numberOf(gpu),
    memory_utilization_percent: numberOf(memory),
    temperature_c: numberOf(temperature),
    power_draw_w: numberOf(draw),
    power_limit_w: numberOf(limit),
    fan_percent: numberOf(fan),
    compute_capability: textOf(capability),
    driver_version: textOf(driver),
  };
}

function numberOf(cell = ""): number | null {
  const digits = /^(-?\d{1,12}(?:\.\d+)?) ?(?:MiB|%|W|C)?$/.exec(cell.trim())?.[1];
  return digits === undefined ? null : Number(digits);
}

function textOf(cell = ""): string | null {
  const text = cell.trim();
  return /^(\[.*\]|N\/A|)$/.test(text) ? null : text;
}
