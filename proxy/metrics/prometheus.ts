import type { GpuStats } from "../formats/nvidia_smi.ts";
import type { Stats } from "../formats/stats.ts";
import { BUCKET_SECONDS, type Durations } from "./series.ts";
import type { Traffic } from "./traffic.ts";

export const PROMETHEUS_TYPE = "text/plain; version=0.0.4; charset=utf-8";

/** What follows the metric's name, and the value. A null value is left out. */
type Sample = [suffix: string, value: number | null];

/** The body of `/metrics`, in Prometheus's base units. Like `/stats`, it names no keys. */
export function renderMetrics(stats: Stats, engine: { restarts: number; hangs: number }, traffic: Traffic): string {
  const perGpu = (read: (gpu: GpuStats) => number | null): Sample[] =>
    stats.gpus.map((gpu) => [`{gpu="${gpu.index}"}`, read(gpu)]);
  return [
    gauge("uptime_seconds", "Time since the proxy started.", stats.uptime_seconds),
    gauge("engine_ready", "1 if the engine is ready.", Number(stats.status === "ready")),
    counter("engine_restarts_total", "Restarts after a crash or a hang.", engine.restarts),
    counter("engine_hangs_total", "Times that the engine had work and made no progress.", engine.hangs),
    gauge("inflight_requests", "Requests that hold a slot.", stats.inflight_requests),
    gauge("inflight_limit", "The number of slots.", stats.max_inflight_limit),
    gauge("waiting_requests", "Requests held until the model has loaded.", stats.waiting_requests),
    counter("requests_total", "Inference requests that have ended.", [
      ['{outcome="success"}', stats.total_success],
      ['{outcome="4xx"}', stats.total_errors_4xx],
      ['{outcome="5xx"}', stats.total_errors_5xx],
      ['{outcome="cancelled"}', stats.total_cancelled],
    ]),
    counter("rejected_total", "Requests answered with 429.", stats.rejected_429),
    counter("retries_total", "Further tries to reach the engine.", stats.total_retries),
    counter("tokens_total", "Tokens served.", [
      ['{kind="prompt"}', stats.tokens_prompt_total],
      ['{kind="completion"}', stats.tokens_completion_total],
    ]),
    histogram("request_duration_seconds", "Duration of successful requests.", traffic.latency),
    histogram("time_to_first_token_seconds", "Time to the first token of a stream.", traffic.firstToken),
    gauge("engine_running_requests", "Requests that the engine is working on.", stats.engine_running_requests),
    gauge("engine_waiting_requests", "Requests in the engine's queue.", stats.engine_waiting_requests),
    gauge("kv_cache_usage_ratio", "Share of the KV cache in use.", share(stats.kv_cache_usage_percent)),
    gauge("gpu_utilization_ratio", "Share of time that the GPU is busy.", perGpu((g) => share(g.utilization_percent))),
    gauge("gpu_memory_used_bytes", "GPU memory in use.", perGpu((gpu) => bytes(gpu.memory_used_mib))),
    gauge("gpu_memory_total_bytes", "GPU memory.", perGpu((gpu) => bytes(gpu.memory_total_mib))),
    gauge("gpu_temperature_celsius", "GPU temperature.", perGpu((gpu) => gpu.temperature_c)),
    gauge("gpu_power_watts", "GPU power draw.", perGpu((gpu) => gpu.power_draw_w)),
  ].join("");
}

const share = (percent: number | null): number | null => percent && percent / 100;
const bytes = (mib: number | null): number | null => mib && mib * 2 ** 20;
const gauge = family.bind(null, "gauge");
const counter = family.bind(null, "counter");

function histogram(name: string, help: string, { buckets, count, sumMs }: Durations): string {
  let cumulative = 0;
  const samples = BUCKET_SECONDS.map((bound, index): Sample => [
    `_bucket{le="${bound === Infinity ? "+Inf" : bound}"}`,
    cumulative += buckets[index] ?? 0,
  ]);
  return family("histogram", name, help, [...samples, ["_sum", sumMs / 1000], ["_count", count]]);
}

function family(type: string, name: string, help: string, value: number | null | Sample[]): string {
  const samples: Sample[] = Array.isArray(value) ? value : [["", value]];
  const lines = samples.flatMap(([suffix, value]) => value === null ? [] : `mgpux_${name}${suffix} ${value}\n`);
  return lines.length > 0 ? `# HELP mgpux_${name} ${help}\n# TYPE mgpux_${name} ${type}\n${lines.join("")}` : "";
}
