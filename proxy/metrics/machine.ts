import { statfs } from "node:fs/promises";
import { availableParallelism, cpus, homedir } from "node:os";
import { type GpuStats, NVIDIA_SMI_ARGS, parseNvidiaSmi } from "../formats/nvidia_smi.ts";
import type { MachineStats } from "../formats/stats.ts";
import { rounded } from "./series.ts";

const NVIDIA_SMI_TIMEOUT_MS = 5000;

/** Samples the machine when told to, so that a request only ever reads `latest`. */
export class Machine {
  readonly latest: MachineStats = {
    gpus: [],
    cpu: { cores: null, utilization_percent: null, load_1m: null },
    ram: { total_mib: null, used_mib: null },
    disk: { total_gib: null, used_gib: null },
  };
  #cpuTimes: { busy: number; total: number } | undefined;
  #hasNvidiaSmi = true;

  async sample(signal: AbortSignal): Promise<void> {
    this.latest.cpu = this.#cpu();
    this.latest.ram = await ram();
    this.latest.disk = await disk();
    if (this.#hasNvidiaSmi) this.latest.gpus = await this.#gpus(signal);
  }

  #cpu(): MachineStats["cpu"] {
    const before = this.#cpuTimes;
    const now = this.#cpuTimes = { busy: 0, total: 0 };
    for (const { times } of measured(cpus) ?? []) {
      const busy = times.user + times.nice + times.sys + times.irq;
      now.busy += busy;
      now.total += busy + times.idle;
    }
    return {
      cores: availableParallelism(),
      utilization_percent: rounded(before && 100 * (now.busy - before.busy) / (now.total - before.total)),
      // Windows has no load average, and says 0.
      load_1m: Deno.build.os === "windows" ? null : rounded(measured(Deno.loadavg)?.[0]),
    };
  }

  async #gpus(stopping: AbortSignal): Promise<GpuStats[]> {
    const signal = AbortSignal.any([stopping, AbortSignal.timeout(NVIDIA_SMI_TIMEOUT_MS)]);
    try {
      const command = new Deno.Command("nvidia-smi", { args: [...NVIDIA_SMI_ARGS], stderr: "null", signal });
      // With one GPU lost it fails, yet still lists the others.
      return parseNvidiaSmi(new TextDecoder().decode((await command.output()).stdout));
    } catch (error) {
      if (error instanceof Deno.errors.NotFound) this.#hasNvidiaSmi = false;
      return [];
    }
  }
}

async function ram(): Promise<MachineStats["ram"]> {
  const host = measured(Deno.systemMemoryInfo);
  let [total, used] = host?.total ? [host.total, host.total - (host.available || host.free)] : [NaN, NaN];
  // In a container the system's figures are those of the host.
  const limit = await cgroupBytes("memory.max");
  if (limit < total) [total, used] = [limit, await cgroupBytes("memory.current")];
  return { total_mib: rounded(Math.round(total / 2 ** 20)), used_mib: rounded(Math.round(used / 2 ** 20)) };
}

function cgroupBytes(name: string): Promise<number> {
  return Deno.readTextFile(`/sys/fs/cgroup/${name}`).then(parseInt, () => NaN);
}

/** The disk of the home folder, which is where models are cached. */
async function disk(): Promise<MachineStats["disk"]> {
  const info = await statfs(measured(homedir) ?? ".").catch(() => undefined);
  if (!info?.blocks) return { total_gib: null, used_gib: null };
  const gib = (blocks: number): number | null => rounded(blocks * info.bsize / 2 ** 30);
  return { total_gib: gib(info.blocks), used_gib: gib(info.blocks - info.bfree) };
}

/** Sandboxes hide some of the system's figures. */
function measured<T>(measure: () => T): T | undefined {
  try {
    return measure();
  } catch {
    return undefined;
  }
}
