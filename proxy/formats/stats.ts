import type { EngineFailure, LoadingPhase } from "./engine_log.ts";
import type { GpuStats } from "./nvidia_smi.ts";

export type EngineState =
  /** Only behind a gate: no GPU runs. */
  | { status: "asleep" }
  | { status: "loading"; phase: LoadingPhase }
  | { status: "ready" }
  | { status: "failed"; failure: EngineFailure };

/** The body of `/health`. */
export interface Health {
  status: EngineState["status"];
  vllm_ready: boolean;
  inflight_requests: number;
  /** Set while loading. */
  phase: LoadingPhase | null;
  /** Set once failed. */
  failure: EngineFailure | null;
  /** How often the engine was started again after a crash or a hang. */
  restarts: number;
  /** How often it had work and made no progress. Missing in the snapshots of earlier versions. */
  hangs?: number;
}

/** The machine at one moment. Whatever cannot be measured is null, never 0. */
export interface MachineStats {
  /** Empty without a GPU. */
  gpus: GpuStats[];
  cpu: { cores: number | null; utilization_percent: number | null; load_1m: number | null };
  ram: { total_mib: number | null; used_mib: number | null };
  disk: { total_gib: number | null; used_gib: number | null };
}

/** What vLLM says of itself. All null for an engine without Prometheus metrics. */
export interface EngineStats {
  engine_running_requests: number | null;
  /** The engine's queue. */
  engine_waiting_requests: number | null;
  /** 0 to 100. */
  kv_cache_usage_percent: number | null;
}

/**
 * Requests to the inference routes. Totals are since the start, rates are over the last 10 seconds, and times are over
 * the last 2,048 successful requests (null before the first).
 */
export interface TrafficStats {
  uptime_seconds: number;
  inflight_requests: number;
  peak_inflight: number;
  max_inflight_limit: number;
  total_requests: number;
  total_success: number;
  total_errors_4xx: number;
  total_errors_5xx: number;
  /** The client hung up first. */
  total_cancelled: number;
  total_retries: number;
  rejected_429: number;
  requests_per_second: number;
  latency_avg_ms: number | null;
  latency_min_ms: number | null;
  latency_max_ms: number | null;
  latency_p50_ms: number | null;
  latency_p95_ms: number | null;
  latency_p99_ms: number | null;
  /** Time to the first token of a stream. */
  ttft_p50_ms: number | null;
  ttft_p95_ms: number | null;
  tokens_prompt_total: number;
  tokens_completion_total: number;
  /** Completion tokens. */
  tokens_per_second: number;
}

/** The body of `/stats`. */
export interface Stats extends TrafficStats, EngineStats, MachineStats {
  status: EngineState["status"];
  /** The name to send as `model`, once known. */
  model: string | null;
  /** Requests in flight that are held until the model has loaded. */
  waiting_requests: number;
}
