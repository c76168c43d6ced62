import { formatElapsed, plural } from "../../../lib/base/format.ts";
import type { Sample } from "../../../lib/launch/probe/sample.ts";
import { sparkline } from "../../../lib/terminal/charts.ts";
import { heading, plainLine, spread, stack } from "../../../lib/terminal/layout.ts";
import type { Frame, View } from "../../../lib/terminal/live.ts";
import { wrap } from "../../../lib/terminal/text.ts";
import type { GpuStats } from "../../../proxy/formats/nvidia_smi.ts";
import { gpuLine, gpuMeters, hostMeters, type Meter, meterLine } from "../../shared/meters.ts";

/** What `load probe --json` prints. */
export interface ProbeReading extends Sample {
  app: string;
  container: string;
  startedAt: Date | null;
  measuredAt: Date;
}

type ProbeFrame = Frame<ProbeReading>;

const LABEL_WIDTH = 13;
/** Leaves the top of each line free, so that full sparklines do not merge into one block. */
const FULL_SCALE = 7 / 6;

export const probeView: View<ProbeReading> = {
  measuredAt: ({ measuredAt }) => measuredAt.getTime(),

  layouts(frame) {
    const { gpus } = frame.latest;
    const detailed = [title(frame), ...gpus.map((gpu) => gpuBlock(frame, gpu)), noGpu(frame), hostBlock(frame)];
    const compact = [title(frame), gpus.map((gpu) => gpuRow(frame, gpu)), noGpu(frame), hostBlock(frame)];
    return [stack(detailed, true), stack(detailed, false), stack(compact, true), stack(compact, false)];
  },
};

function title({ latest: { app, container, startedAt, measuredAt }, style, width }: ProbeFrame): string[] {
  const uptime = startedAt ? `up ${formatElapsed((measuredAt.getTime() - startedAt.getTime()) / 1000)}` : "";
  return [spread(`${style.bold(app)}  ${style.dim(container)}`, uptime, width)];
}

function gpuBlock(frame: ProbeFrame, gpu: GpuStats): string[] {
  const { style, width } = frame;
  const driver = gpu.driver_version ? `driver ${plainLine(gpu.driver_version)}` : "";
  const name = `${style.bold(`GPU ${gpu.index}`)} ${plainLine(gpu.name)}`.trimEnd();
  return [heading(style, name, width, driver), ...meterRows(frame, (reading) => metersOf(reading, gpu))];
}

function gpuRow(frame: ProbeFrame, gpu: GpuStats): string {
  const room = frame.width - 66;
  const trend = history(frame, room > 6 ? room : 0, (reading) => metersOf(reading, gpu)[0]);
  return gpuLine(frame.style, `GPU ${gpu.index}`, gpu, trend ? 66 : frame.width) + trend;
}

function noGpu({ latest: { gpus, gpuError }, style, width }: ProbeFrame): string[] {
  if (gpuError) return wrap(`No GPU figures: ${plainLine(gpuError)}`, width).split("\n").map(style.yellow);
  return gpus.length === 0 ? [style.dim("This container has no GPU.")] : [];
}

function hostBlock(frame: ProbeFrame): string[] {
  const { style, width, latest: { cpu } } = frame;
  const cores = cpu.cores ? plural(cpu.cores, "processor") : "";
  return [heading(style, style.bold("Container"), width, cores), ...meterRows(frame, hostMeters)];
}

function meterRows(frame: ProbeFrame, meters: (reading: ProbeReading) => Meter[]): string[] {
  const { style, width, latest } = frame;
  const room = frame.history.length > 0 && width >= 50 ? Math.floor((width - 28) / 2) : 0;
  return meters(latest).map((meter, index) =>
    meterLine(style, meter, width - room, LABEL_WIDTH) + history(frame, room, (reading) => meters(reading)[index])
  );
}

/** A meter's recent past with a margin before it, in `width` columns. Empty if there is no room or no past. */
function history(frame: ProbeFrame, width: number, meter: (reading: ProbeReading) => Meter | undefined): string {
  if (width === 0 || frame.history.length === 0) return "";
  const shares = frame.history.slice(-width).map((reading) => (reading && meter(reading)?.share) ?? null);
  return `  ${frame.style.cyan(sparkline(shares, width - 2, FULL_SCALE))}`;
}

function metersOf({ gpus }: ProbeReading, { index }: GpuStats): Meter[] {
  const gpu = gpus.find((each) => each.index === index);
  return gpu ? gpuMeters(gpu) : [];
}
