import { formatCount } from "../../lib/base/format.ts";
import { gauge } from "../../lib/terminal/charts.ts";
import type { Style } from "../../lib/terminal/style.ts";
import { pad, truncate } from "../../lib/terminal/text.ts";
import type { GpuStats } from "../../proxy/formats/nvidia_smi.ts";
import type { MachineStats } from "../../proxy/formats/stats.ts";

/** Stands for a figure that could not be measured. */
const UNKNOWN = "–";

/** Memory and disks are worth a warning when they are this full. A busy processor is not. */
export const NEARLY_FULL = 0.9;
/** Data-centre GPUs start to slow down in the eighties. */
const HOT_C = 80;

type Figure = number | null | undefined;

/** A figure that has a ceiling. */
export interface Meter {
  label: string;
  text: string;
  /** 0 to 1, or null where the figure or its ceiling is unknown. */
  share: number | null;
  warnAt?: number;
}

export function formatFigure(value: Figure, unit = "", digits = 0): string {
  return isKnown(value) ? value.toFixed(digits) + unit : UNKNOWN;
}

/** A count in at most seven columns: `12,345`, `1.2M`. */
export function formatAmount(value: Figure): string {
  if (!isKnown(value)) return UNKNOWN;
  if (value < 1e6) return formatCount(value);
  return value < 1e9 ? formatFigure(value / 1e6, "M", 1) : formatFigure(value / 1e9, "B", 1);
}

export function percentMeter(label: string, percent: Figure, warnAt?: number): Meter {
  return { label, text: formatFigure(percent, "%"), share: isKnown(percent) ? percent / 100 : null, warnAt };
}

/** Shows as `used / total`, with a decimal for small amounts of GiB. */
export function partMeter(label: string, used: Figure, total: Figure, unit = "", warnAt?: number): Meter {
  const digits = unit === " GiB" && (total ?? used ?? 0) < 100 ? 1 : 0;
  if (!isKnown(total) || total <= 0) return { label, text: formatFigure(used, unit, digits), share: null };
  const text = `${formatFigure(used, "", digits)} / ${formatFigure(total, unit, digits)}`;
  return { label, text, share: isKnown(used) ? used / total : null, warnAt };
}

/** vLLM takes nearly all VRAM on purpose, so that meter never warns. */
export function gpuMeters(gpu: GpuStats): [use: Meter, vram: Meter, temperature: Meter, power: Meter] {
  return [
    percentMeter("Utilisation", gpu.utilization_percent),
    partMeter("VRAM", gibOf(gpu.memory_used_mib), gibOf(gpu.memory_total_mib), " GiB"),
    { ...percentMeter("Temperature", gpu.temperature_c, HOT_C / 100), text: formatFigure(gpu.temperature_c, " °C") },
    partMeter("Power", gpu.power_draw_w, gpu.power_limit_w, " W"),
  ];
}

export function hostMeters({ cpu, ram, disk }: MachineStats): [cpu: Meter, ram: Meter, disk: Meter] {
  return [
    percentMeter("CPU", cpu.utilization_percent),
    partMeter("RAM", gibOf(ram.used_mib), gibOf(ram.total_mib), " GiB", NEARLY_FULL),
    partMeter("Disk", disk.used_gib, disk.total_gib, " GiB", NEARLY_FULL),
  ];
}

/** A label, a gauge that takes the room left, and the figure. `width` columns, unless the words alone need more. */
export function meterLine(style: Style, meter: Meter, width: number, labelWidth: number, textWidth = 15): string {
  const track = gauge(style, meter.share, Math.max(0, width - labelWidth - textWidth - 1), meter.warnAt);
  return `${pad(meter.label, labelWidth)}${track} ${pad(meter.text, textWidth, "right")}`;
}

/** All of one GPU on a line. */
export function gpuLine(style: Style, label: string, gpu: GpuStats, width: number): string {
  const [use, vram, temperature, power] = gpuMeters(gpu);
  const heat = (gpu.temperature_c ?? 0) >= HOT_C ? style.yellow(temperature.text) : temperature.text;
  const tail = `  ${pad(heat, 6, "right")}  ${pad(power.text, 13, "right")}`;
  const room = width - 25;
  const first = Math.floor((room - 10) / 2);
  const gauges = [meterLine(style, { ...use, label }, first, 7, 4), meterLine(style, vram, room - first, 5)];
  return truncate(gauges.join("  ") + tail, width);
}

function gibOf(mib: Figure): Figure {
  return isKnown(mib) ? mib / 1024 : null;
}

function isKnown(value: Figure): value is number {
  return Number.isFinite(value);
}
