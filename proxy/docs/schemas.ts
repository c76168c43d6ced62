import type { JsonObject } from "../formats/json.ts";
import type { GpuStats } from "../formats/nvidia_smi.ts";
import type { Health, Stats } from "../formats/stats.ts";

const COUNT = { type: "integer" };
const NUMBER = { type: "number" };
const TEXT = { type: "string" };
/** Null where it cannot be measured. */
const FIGURE = { type: ["number", "null"] };
const TEXT_OR_NULL = { type: ["string", "null"] };
const STATUS = { enum: ["asleep", "loading", "ready", "failed"] };

/** Naming the type makes the compiler hold the schema to its fields. */
function object<T = JsonObject>(properties: Record<keyof T, JsonObject>): JsonObject {
  return { type: "object", required: Object.keys(properties), properties };
}

const GPU = object<GpuStats>({
  index: COUNT,
  name: TEXT_OR_NULL,
  memory_total_mib: FIGURE,
  memory_used_mib: FIGURE,
  memory_free_mib: FIGURE,
  utilization_percent: FIGURE,
  memory_utilization_percent: FIGURE,
  temperature_c: FIGURE,
  power_draw_w: FIGURE,
  power_limit_w: FIGURE,
  fan_percent: FIGURE,
  compute_capability: TEXT_OR_NULL,
  driver_version: TEXT_OR_NULL,
});

/** The JSON Schemas of the bodies that the proxy writes itself. */
export const SCHEMAS = {
  Error: object<JsonObject>({ error: object<JsonObject>({ message: TEXT, type: TEXT }) }),
  Health: object<Health>({
    status: STATUS,
    vllm_ready: { type: "boolean" },
    inflight_requests: COUNT,
    phase: TEXT_OR_NULL,
    failure: { ...object<JsonObject>({ kind: TEXT, cause: TEXT, fix: TEXT }), type: ["object", "null"] },
    restarts: COUNT,
    hangs: COUNT,
  }),
  Stats: object<Stats>({
    status: STATUS,
    model: TEXT_OR_NULL,
    uptime_seconds: NUMBER,
    inflight_requests: COUNT,
    peak_inflight: COUNT,
    max_inflight_limit: COUNT,
    waiting_requests: COUNT,
    total_requests: COUNT,
    total_success: COUNT,
    total_errors_4xx: COUNT,
    total_errors_5xx: COUNT,
    total_cancelled: COUNT,
    total_retries: COUNT,
    rejected_429: COUNT,
    requests_per_second: NUMBER,
    latency_avg_ms: FIGURE,
    latency_min_ms: FIGURE,
    latency_max_ms: FIGURE,
    latency_p50_ms: FIGURE,
    latency_p95_ms: FIGURE,
    latency_p99_ms: FIGURE,
    ttft_p50_ms: FIGURE,
    ttft_p95_ms: FIGURE,
    tokens_prompt_total: COUNT,
    tokens_completion_total: COUNT,
    tokens_per_second: NUMBER,
    engine_running_requests: FIGURE,
    engine_waiting_requests: FIGURE,
    kv_cache_usage_percent: FIGURE,
    gpus: { type: "array", items: GPU },
    cpu: object<Stats["cpu"]>({ cores: FIGURE, utilization_percent: FIGURE, load_1m: FIGURE }),
    ram: object<Stats["ram"]>({ total_mib: FIGURE, used_mib: FIGURE }),
    disk: object<Stats["disk"]>({ total_gib: FIGURE, used_gib: FIGURE }),
  }),
};
