import assert from "node:assert/strict";
import { eventually } from "../../support/wait.ts";
import { CHAT, httpText, rawRequest, readUntil, serve, statusOf } from "../harness.ts";

const never = new Promise(() => {});

Deno.test("150 streams hold their slots to their end, and the next request gets 429", async () => {
  await using api = await serve();
  const { promise: resume, resolve } = Promise.withResolvers();
  api.engine.script(...Array(150).fill({ stallAfter: 1, resume }));
  const streams = await Promise.all(Array.from({ length: 150 }, () => api.chat({ stream: true })));

  const refused = await api.chat();
  assert.deepEqual([refused.status, refused.headers.get("retry-after")], [429, "1"]);
  assert.match((await refused.json()).error.message, /^Too many concurrent/);
  assert.equal((await api.health()).inflight_requests, 150);

  resolve();
  for (const stream of streams) assert.match(await stream.text(), /data: \[DONE\]\n\n$/);
  await api.expectStats({ inflight_requests: 0, peak_inflight: 150, total_success: 150, rejected_429: 1 });
});

Deno.test("every way out frees the slot, and only that one", async (t) => {
  await using api = await serve({ limits: { maxInflight: 2, maxBodyBytes: 1000 } });
  api.engine.script({ stallAfter: 1 });
  const bystander = await api.chat({ stream: true });
  const streamed = httpText("/v1/chat/completions", { ...CHAT, stream: true });

  async function hangUp(text, behaviours, until) {
    api.engine.script(...behaviours);
    using client = await rawRequest(api.url, text);
    await eventually(() => until(client));
  }
  const answer = (behaviours, fields) => api.engine.script(...behaviours) ?? statusOf(api.chat(fields));
  const ways = {
    "a whole answer": () => answer([]),
    "a whole stream": () => answer([], { stream: true }),
    "the engine's refusal": () => answer([], { model: "other" }),
    "malformed JSON": () => statusOf(api.post("/v1/completions", "{")),
    "a body over the limit": () => answer([], { padding: "x".repeat(1000) }),
    "four lost connections": () => answer(Array(4).fill({ reset: true })),
    "a broken stream": () => answer([{ breakAfter: 2 }], { stream: true }),
    "a hang-up while uploading": () =>
      hangUp(streamed.slice(0, -5), [], async () => (await api.stats()).total_requests === 9),
    "a hang-up before the answer": () => hangUp(streamed, [{ wait: never }], () => api.engine.running === 2),
    "a hang-up mid-stream": () =>
      hangUp(streamed, [{ stallAfter: 1 }], (client) => client.received().includes("Hello")),
  };
  for (const [name, leave] of Object.entries(ways)) {
    await t.step(name, async () => {
      await leave();
      await api.expectStats({ inflight_requests: 1 });
      await eventually(() => api.engine.running === 1);
    });
  }
  await bystander.body.cancel();
  await api.expectStats({
    inflight_requests: 0,
    total_requests: 11,
    total_success: 2,
    total_errors_4xx: 3,
    total_errors_5xx: 2,
    total_cancelled: 4,
  });
  assert.deepEqual(api.notices, []);
});

Deno.test("a hang-up frees the slots of pipelined requests too", async () => {
  await using api = await serve();
  api.engine.script({ wait: never }, {}, { wait: never });
  using client = await rawRequest(api.url, httpText("/v1/chat/completions", CHAT).repeat(3));
  await eventually(() => api.engine.requests.length === 3);
  client.socket.destroy();
  await api.expectStats({ inflight_requests: 0 });
  await eventually(() => api.engine.running === 0);
});

Deno.test("a client that stops reading or sending is dropped in the end", async () => {
  await using api = await serve({ timings: { stallMs: 1500 }, engine: { tokens: ["x".repeat(10_000)] } });
  for (const stream of [true, false]) {
    const request = httpText("/v1/chat/completions", { ...CHAT, stream, ignore_eos: true, max_tokens: 2500 });
    using reader = await rawRequest(api.url, request);
    reader.socket.pause();
    await api.expectStats({ total_requests: stream ? 1 : 2, inflight_requests: 0 });
  }
  using _sender = await rawRequest(api.url, httpText("/v1/chat/completions", CHAT).slice(0, -5));
  await api.expectStats({ total_requests: 3, inflight_requests: 0 });
});

Deno.test("a slow reader that keeps reading, and a silent engine, are not dropped", async () => {
  await using api = await serve({ timings: { stallMs: 1000, heartbeatMs: 100 } });
  api.engine.script({ tokens: Array(5).fill("x".repeat(2 ** 20)), stallAfter: 4 });
  const response = await api.chat({ stream: true });
  await readUntil(response, /(: ping\n\n){15}$/);
  await response.body.cancel();
});
