import assert from "node:assert/strict";
import * as fc from "fast-check";
import { probeView } from "../../../../commands/load/probe/view.ts";
import { dashboardView } from "../../../../commands/serve/dashboard/view.ts";
import { createStyle } from "../../../../lib/terminal/style.ts";
import { widthOf } from "../../../../lib/terminal/text.ts";
import { parseNvidiaSmi } from "../../../../proxy/formats/nvidia_smi.ts";
import { isStats } from "../../../../proxy/formats/snapshot.ts";
import { serve } from "../../../proxy/harness.ts";

const [GPU] = parseNvidiaSmi("0, NVIDIA B200, 183359, 170000, 13000, 100, 60, 84, 1000, 1000, [N/A], 10.0, 595.80");

const IDLE = await (async () => {
  await using proxy = await serve();
  return await proxy.stats();
})();

function reading(stats, health = { status: "ready", restarts: 0 }) {
  const counts = { requests: 123_456, promptTokens: 98_765_432_100, completionTokens: 1 };
  return {
    app: "m-gpux-llm-api",
    url: "https://acme--m-gpux-llm-api-serve.modal.run",
    state: health.status,
    model: "Qwen/Qwen3-235B-A22B-Instruct-2507-FP8",
    measuredAt: new Date(),
    instances: [{ id: "ta-1", health, stats }],
    usage: Array.from({ length: 20 }, (_, index) => ({ name: "鍵".repeat(index + 1), today: counts, total: counts })),
    cost: { usdPerHour: 50.12, runningUsd: 1234.5, todayUsd: 999.99 },
    notices: [],
  };
}

const layouts = (view, latest, width, style = createStyle(false)) =>
  view.layouts({ latest, history: [latest, null, latest], connected: true, style, width });

Deno.test("a busy deployment with eight GPUs fits 80 by 24 with no figure cut", () => {
  const large = {
    total_requests: 999_999,
    total_success: 999_999,
    tokens_prompt_total: 9.87e10,
    latency_p50_ms: 123_456,
  };
  const stats = { ...IDLE, ...large, gpus: Array(8).fill(GPU) };
  const screen = layouts(dashboardView, reading(stats), 78).find(({ length }) => length <= 22).join("\n");
  assert.match(screen, /\$50.12\/h · ~\$1,234.50 so far · ~\$999.99 today/);
  assert.match(screen, /Latency +123.5 s p50[^]*Requests +999,999 all +999,999 ok[^]*Tokens +98.7B in/);
  assert.match(screen, /B200 · \d more\nGPU 0 +■+ 100% +VRAM ■+·* +166 \/ 179 GiB +84 °C +1000 \/ 1000 W/);
});

Deno.test("loading shows its phase, and a failure its fix", () => {
  const show = (health) => layouts(dashboardView, reading(IDLE, health), 78)[0].join("\n");
  assert.match(
    show({ status: "loading", phase: "compiling", restarts: 2 }),
    /● loading: compiling[^]*crashed or hung 2 times/,
  );
  const failure = { cause: "The model does not fit", fix: "Choose a larger GPU." };
  assert.match(show({ status: "failed", failure }), /● failed[^]*The model does not fit. Choose a larger GPU./);
});

Deno.test("no line of either view is wider than the window", async () => {
  await fc.assert(
    fc.property(fc.integer({ min: 46, max: 120 }), fc.nat(8), (width, count) => {
      const stats = { ...IDLE, gpus: Array(count).fill(GPU) };
      const probed = { ...stats, app: "m-gpux-hub-x", container: "ta-1", startedAt: null, measuredAt: new Date() };
      const lines = [[dashboardView, reading(stats)], [probeView, probed]]
        .flatMap(([view, latest]) => layouts(view, latest, width, createStyle(true)).flat());
      assert.deepEqual(lines.filter((line) => widthOf(line) > width), []);
    }),
    { seed: 1, numRuns: 20 },
  );
});

Deno.test("whatever a server sends as its figures, the dashboard can be drawn", async () => {
  const changes = (object) => fc.dictionary(fc.constantFrom(...Object.keys(object)), fc.jsonValue({ maxDepth: 1 }));
  const odd = fc.tuple(changes(IDLE), changes(GPU), changes(IDLE.ram))
    .map(([stats, gpu, ram]) => ({ ...IDLE, ram, gpus: [{ ...GPU, ...gpu }], ...stats })).filter(isStats);
  await fc.assert(
    fc.property(odd, fc.integer({ min: 1, max: 120 }), (stats, width) => {
      assert.doesNotMatch(layouts(dashboardView, reading(stats), width)[0].join("\n"), /NaN|undefined|Infinity/);
    }),
    { seed: 1, numRuns: 50 },
  );
});
