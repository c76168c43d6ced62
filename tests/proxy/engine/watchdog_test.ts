import assert from "node:assert/strict";
import { HANG_CHECKS, Watchdog } from "../../../proxy/engine/watchdog.ts";
import { eventually } from "../../support/wait.ts";
import { CHAT, fakeVllm, isRunning, runProxy, scratchHome, serve, statusOf } from "../harness.ts";

const HANGS = { "x-engine-script": JSON.stringify({ delayMs: 600_000 }) };
const waiting = (fields) => ({
  isAtEngine: true,
  unreadSince: Infinity,
  route: { tokens: "generation" },
  interrupt() {},
  ...fields,
});

/** Whether a hang is reported in three times the time that it takes. `world` gives what each check finds. */
async function reportsHang(world) {
  let [hung, metrics] = [false, undefined];
  const context = {
    engine: { probe: () => Promise.resolve(metrics === null ? undefined : { text: metrics }) },
    status: { state: { status: "ready" }, reportHang: () => hung = true },
    slots: {},
    traffic: {},
    timings: { hangMs: 1000 },
    signal: new AbortController().signal,
  };
  const watchdog = new Watchdog(context);
  for (let check = 0; check < 3 * HANG_CHECKS; check++) {
    const found = { exchanges: [waiting()], progress: 0, metrics: "vllm:generation_tokens_total 5", ...world(check) };
    [context.slots.exchanges, context.traffic.progress, metrics] = [found.exchanges, found.progress, found.metrics];
    await watchdog.check();
  }
  return hung;
}

Deno.test("a hang is work without progress, and nothing else is", async () => {
  const cases = {
    "a request that gets nowhere": [true, () => ({})],
    "an engine that answers nothing": [true, () => ({ metrics: null })],
    "clients that give up and try again": [true, (check) => ({ exchanges: check % 2 ? [waiting()] : [] })],
    "figures that move without work": [
      true,
      (check) => ({ metrics: `vllm:prompt_tokens_total 1\nhttp_total ${check}` }),
    ],
    "a silent stream, without figures": [true, () => ({ metrics: "", exchanges: [waiting({ streaming: true })] })],
    "no requests": [false, () => ({ exchanges: [] })],
    "a long answer that is not streamed": [
      false,
      (check) => ({ metrics: `vllm:generation_tokens_total{a="b"} ${check}` }),
    ],
    "a long prompt": [false, (check) => ({ metrics: `vllm:kv_cache_usage_perc 0.${check}` })],
    "a slow stream": [false, (check) => ({ progress: Math.floor(check / (HANG_CHECKS - 1)) })],
    "a client that does not read": [false, () => ({ exchanges: [waiting({ unreadSince: 1 })] })],
    "a plain request, without figures": [false, () => ({ metrics: "Not Found" })],
  };
  for (const [name, [expected, world]] of Object.entries(cases)) assert.equal(await reportsHang(world), expected, name);
});

Deno.test("a hung engine's requests get 504, and it is restarted and shown", async () => {
  await using home = await scratchHome();
  const vllm = await fakeVllm(home, { ignoreSigterm: true });
  await using api = await runProxy(home, vllm.engine, { timings: { hangMs: 2000, killAfterMs: 50 } });
  const stream = await api.chat({ stream: true }, { headers: { "x-engine-script": '{"stallAfter":1}' } });
  await assert.rejects(api.openai.chat.completions.create(CHAT, { headers: HANGS }), {
    status: 504,
    type: "engine_timeout",
  });
  assert.match(await stream.text(), /Hello[^]*"engine_timeout"/);

  assert.equal(await statusOf(api.chat()), 200);
  assert.partialDeepStrictEqual(await api.health(), { status: "ready", restarts: 1, hangs: 1 });
  assert.match(api.notices[0], /^The engine made no progress for 2 s. Restart 1 of 5/);
  assert.deepEqual(vllm.starts().map(({ pid }) => isRunning(pid)), [false, true]);
});

Deno.test("the owner of an upstream server that hangs is told to restart it", async () => {
  await using api = await serve({ timings: { hangMs: 300 } });
  assert.equal(await statusOf(api.chat({}, { headers: HANGS })), 504);
  assert.match(api.notices[0], /restart that server yourself/);
  await eventually(() => api.engine.running === 0);
});
