import { NVIDIA_SMI_ARGS, parseNvidiaSmi } from "../../../proxy/formats/nvidia_smi.ts";
import type { MachineStats } from "../../../proxy/formats/stats.ts";

/** The most output of `SAMPLE_COMMAND` that is read. */
export const MAX_SAMPLE_CHARS = 256 * 1024;

/** Anything larger is the "unlimited" that a sandboxed file system reports. */
const MAX_DISK_GIB = 2 ** 20;
const TICKS_PER_SECOND = 100;

const SCRIPT = `
export LC_ALL=C
# nproc would report this in place of the number of processors.
unset OMP_NUM_THREADS OMP_THREAD_LIMIT
part() { echo "@$1"; shift; "$@" 2>/dev/null; }
counters() {
  part "$1.uptime" cat /proc/uptime
  part "$1.cgroup2" cat /sys/fs/cgroup/cpu.stat
  part "$1.cgroup1" cat /sys/fs/cgroup/cpuacct/cpuacct.usage
  part "$1.stat" head -n 1 /proc/stat
}
counters before; sleep 0.5; counters after
part cores nproc
part load cat /proc/loadavg
part meminfo cat /proc/meminfo
part memory2 cat /sys/fs/cgroup/memory.max /sys/fs/cgroup/memory.current /sys/fs/cgroup/memory.stat
part memory1 cat /sys/fs/cgroup/memory/memory.limit_in_bytes /sys/fs/cgroup/memory/memory.usage_in_bytes \\
  /sys/fs/cgroup/memory/memory.stat
part disk df -Pk /
echo @gpus
if command -v nvidia-smi >/dev/null; then nvidia-smi "$@" 2>&1; fi
echo; echo @end
`;

/** Prints one sample and ends. It needs only a POSIX shell, and writes nothing. */
export const SAMPLE_COMMAND: readonly string[] = ["sh", "-c", SCRIPT, "m-gpux-probe", ...NVIDIA_SMI_ARGS];

/** A machine's figures, under the names that the proxy's `/stats` gives them. */
export interface Sample extends MachineStats {
  /** What `nvidia-smi` said, if it is there and lists no GPU. */
  gpuError: string | null;
}

/** The text of one part of the output; empty if it is missing. */
type Parts = (name: string) => string;

/** Reads what `SAMPLE_COMMAND` printed. Undefined if it was cut short or is over the limit. */
export function parseSample(output: string): Sample | undefined {
  if (output.length > MAX_SAMPLE_CHARS) return undefined;
  const [, ...pieces] = output.split(/^@([\w.]+)$/m);
  const texts = new Map(pieces.flatMap((name, index) => index % 2 ? [] : [[name, pieces[index + 1]?.trim()]]));
  if (!texts.has("end")) return undefined;
  const part: Parts = (name) => texts.get(name) ?? "";
  const gpus = parseNvidiaSmi(part("gpus"));
  const gpuError = gpus.length === 0 && part("gpus").split("\n")[0]?.slice(0, 200) || null;
  return { gpus, gpuError, cpu: cpuOf(part), ram: ramOf(part), disk: diskOf(part) };
}

function cpuOf(part: Parts): MachineStats["cpu"] {
  const cores = wordsOf(part("cores"))[0] || NaN;
  const elapsed = parseFloat(part("after.uptime")) - parseFloat(part("before.uptime"));
  const busy = (busySeconds(part, "after") - busySeconds(part, "before")) / (elapsed * cores);
  return {
    cores: figure(cores),
    utilization_percent: elapsed > 0 ? figure(100 * Math.min(1, busy)) : null,
    load_1m: figure(parseFloat(part("load"))),
  };
}

/** A container's own count comes first: `/proc/stat` covers the whole host, and under gVisor it stays at zero. */
function busySeconds(part: Parts, moment: string): number {
  const [, user = NaN, nice = 0, system = 0, , , irq = 0, softIrq = 0] = wordsOf(part(`${moment}.stat`));
  return field(part(`${moment}.cgroup2`), "usage_usec") / 1e6 ||
    parseFloat(part(`${moment}.cgroup1`)) / 1e9 ||
    (user + nice + system + irq + softIrq) / TICKS_PER_SECOND || NaN;
}

function ramOf(part: Parts): MachineStats["ram"] {
  let total = field(part("meminfo"), "MemTotal:") * 1024;
  let used = total - field(part("meminfo"), "MemAvailable:") * 1024;
  for (const cgroup of [part("memory2"), part("memory1")]) {
    const [limit = NaN, charged = NaN] = wordsOf(cgroup);
    // Cached files are charged to the container, but are given up as soon as the memory is needed.
    if (limit < total) [total, used] = [limit, charged - (field(cgroup, "inactive_file") || 0)];
  }
  return { total_mib: figure(total / 2 ** 20), used_mib: figure(used / 2 ** 20) };
}

function diskOf(part: Parts): MachineStats["disk"] {
  const [, blocks, used] = / (\d{1,20}) +(\d{1,20}) +\d{1,20} +\S+ +\/$/.exec(part("disk")) ?? [];
  const total = Number(blocks) / 2 ** 20;
  return {
    total_gib: total > 0 && total < MAX_DISK_GIB ? figure(total) : null,
    used_gib: figure(Number(used) / 2 ** 20),
  };
}

function wordsOf(text: string): number[] {
  return text.split(/\s+/).map((word) => parseFloat(word));
}

/** The number on the line that starts with `name`. */
function field(text: string, name: string): number {
  return parseFloat(text.split("\n").find((line) => line.startsWith(`${name} `))?.slice(name.length) ?? "");
}

function figure(value: number): number | null {
  return value >= 0 && value < Number.MAX_SAFE_INTEGER ? Math.round(value * 100) / 100 : null;
}
