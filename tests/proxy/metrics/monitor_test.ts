import assert from "node:assert/strict";
import { parseSnapshot } from "../../../proxy/formats/snapshot.ts";
import { parseGauges } from "../../../proxy/metrics/engine_gauges.ts";
import { Durations } from "../../../proxy/metrics/series.ts";
import { eventually } from "../../support/wait.ts";
import { KEY, serve, statusOf } from "../harness.ts";

Deno.test("/stats, /metrics and the snapshot tell the same story", async () => {
  await using api = await serve();
  await api.expectStats({ latency_p50_ms: null, ttft_p50_ms: null, total_requests: 0 });
  Object.assign(api.engine.metrics, { waiting: 7, kvCache: 0.25 });
  for (const fields of [{}, { stream: true }, { model: "other" }]) await statusOf(api.chat(fields));
  const expected = { total_success: 2, total_errors_4xx: 1, engine_waiting_requests: 7, kv_cache_usage_percent: 25 };
  await api.expectStats(expected);
  await eventually(() =>
    assert.partialDeepStrictEqual(parseSnapshot(api.home.read("metrics")[0]).stats, expected) ?? true
  );

  const stats = await api.stats();
  assert.ok(stats.latency_min_ms > 0 && stats.latency_min_ms <= stats.latency_avg_ms && stats.ttft_p50_ms > 0);
  assert.ok(stats.ram.used_mib > 0 && stats.ram.used_mib < stats.ram.total_mib && stats.disk.total_gib > 0);

  const metrics = await (await api.get("/metrics", { "x-api-key": KEY })).text();
  const lines = metrics.trimEnd().split("\n");
  for (const line of lines) assert.match(line, /^(# (HELP|TYPE) mgpux_\w+ .+|mgpux_\w+({\w+="[^"]+"})? [\d.e-]+)$/);
  const wanted = [
    'mgpux_requests_total{outcome="success"} 2',
    'mgpux_tokens_total{kind="completion"} 12',
    'mgpux_request_duration_seconds_bucket{le="+Inf"} 2',
    "mgpux_time_to_first_token_seconds_count 1",
    "mgpux_kv_cache_usage_ratio 0.25",
  ];
  assert.deepEqual(wanted.filter((line) => !lines.includes(line)), []);
});

Deno.test("an engine without metrics gives nulls, and is asked only once", async () => {
  await using api = await serve({ engine: { loose: true } });
  const writtenAt = () => parseSnapshot(api.home.read("metrics")[0]).writtenAt;
  const asked = () => api.engine.probes.filter(({ path }) => path === "/metrics").length;
  await eventually(() => asked() > 0);
  for (const seen = new Set(); seen.size < 4;) seen.add(await eventually(writtenAt).finally(api.stats));
  assert.equal(asked(), 1);
  await api.expectStats({ kv_cache_usage_percent: null, engine_waiting_requests: null });
});

Deno.test("the gauges of several engine cores are combined, and only whole names match", () => {
  const text = [
    'vllm:num_requests_waiting{engine="0",model_name="a} 5"} 2.0',
    'vllm:num_requests_waiting{engine="1",model_name="a} 5"} 3.0',
    'vllm:num_requests_waiting_created{engine="0"} 1.7e9',
    'vllm:kv_cache_usage_perc{engine="0"} 0.5',
    'vllm:kv_cache_usage_perc{engine="1"} 0.1',
    "vllm:num_requests_running NaN",
  ].join("\n");
  assert.deepEqual(parseGauges(text), {
    engine_running_requests: null,
    engine_waiting_requests: 5,
    kv_cache_usage_percent: 30,
  });
});

Deno.test("percentiles are those of the latest durations", () => {
  const durations = new Durations();
  for (let ms = 100; ms > 0; ms--) durations.record(ms);
  assert.deepEqual(durations.summary(), { avg: 50.5, min: 1, max: 100, p50: 50, p95: 95, p99: 99 });
  for (let count = 0; count < 2048; count++) durations.record(7);
  assert.deepEqual([durations.summary().max, durations.count], [7, 2148]);
});
