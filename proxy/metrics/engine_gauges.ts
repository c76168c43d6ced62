import type { EngineClient } from "../engine/client.ts";
import type { EngineStats } from "../formats/stats.ts";
import { rounded } from "./series.ts";

/** The queue and cache figures of the engine's own `/metrics`. */
export class EngineGauges {
  latest: EngineStats = parseGauges("");
  readonly #engine: EngineClient;
  #hasMetrics = true;

  constructor(engine: EngineClient) {
    this.#engine = engine;
  }

  async sample(signal: AbortSignal): Promise<void> {
    const reply = this.#hasMetrics ? await this.#engine.probe("/metrics", signal) : undefined;
    // Asking again would only fill that engine's log.
    if (reply && reply.status >= 400 && reply.status < 500) this.#hasMetrics = false;
    this.latest = parseGauges(reply?.status === 200 ? reply.text : "");
  }

  clear(): void {
    this.latest = parseGauges("");
  }
}

/** Reads Prometheus text. With several engine cores, requests add up and cache use is their mean. */
export function parseGauges(text: string): EngineStats {
  const gauge = (name: string, scale: (count: number) => number = () => 1): number | null => {
    const lines = text.matchAll(new RegExp(`^vllm:${name}(?:\\{.*\\})? (\\S+)`, "gm"));
    const values = Array.from(lines, ([, value]) => Number(value));
    return values.length > 0 ? rounded(values.reduce((sum, value) => sum + value) * scale(values.length)) : null;
  };
  return {
    engine_running_requests: gauge("num_requests_running"),
    engine_waiting_requests: gauge("num_requests_waiting"),
    kv_cache_usage_percent: gauge("kv_cache_usage_perc", (count) => 100 / count),
  };
}
