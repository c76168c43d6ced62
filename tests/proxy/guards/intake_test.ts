import assert from "node:assert/strict";
import { eventually } from "../../support/wait.ts";
import { CHAT, httpText, keyRecord, OTHER_KEY, rawRequest, readUntil, runProxy, serve, statusOf } from "../harness.ts";

const twoKeys = (fields) => [keyRecord(fields), keyRecord({ name: "other", key: OTHER_KEY })];

Deno.test("a key is held to its own number of requests at a time", async () => {
  await using api = await serve({ keys: twoKeys({ maxConcurrent: 2 }) });
  api.engine.script({ stallAfter: 1 }, { stallAfter: 1 });
  const streams = [await api.chat({ stream: true }), await api.chat({ stream: true })];
  await assert.rejects(api.openai.chat.completions.create(CHAT), { status: 429, message: /may have 2 at a time/ });
  assert.equal(await statusOf(api.chat({}, { key: OTHER_KEY })), 200);
  await streams[0].body.cancel();
  await api.expectStats({ inflight_requests: 1 });
  for (let turn = 0; turn < 20; turn++) assert.equal(await statusOf(api.chat()), 200);
  await streams[1].body.cancel();
});

Deno.test("slow uploads hold no slot, and count only against their own key", async () => {
  await using api = await serve({ keys: twoKeys(), limits: { maxInflight: 3 } });
  using uploads = new DisposableStack();
  const request = httpText("/v1/chat/completions", CHAT);
  const start = async () => uploads.use(await rawRequest(api.url, request.slice(0, -5)));
  const [first] = [await start(), await start(), await start()];
  await api.expectStats({ total_requests: 3, inflight_requests: 0 });
  assert.deepEqual([await statusOf(api.chat()), await statusOf(api.chat({}, { key: OTHER_KEY }))], [429, 200]);

  api.engine.script(...Array(3).fill({ stallAfter: 1 }));
  const streams = await Promise.all([1, 2, 3].map(() => api.chat({ stream: true }, { key: OTHER_KEY })));
  first.socket.write(request.slice(-5));
  assert.equal(await first.status(), 429, "an upload that ends late finds the slots taken");
  for (const stream of streams) await stream.body.cancel();
});

Deno.test("each key has a cache salt of its own, which lasts, unless its client sends one", async () => {
  await using api = await serve({ keys: twoKeys() });
  await using restarted = await runProxy(api.home, { upstream: api.engine.url });
  const saltOf = async (answer) => await statusOf(answer) && api.engine.requests.at(-1).json.cache_salt;
  const salt = await saltOf(api.chat());
  assert.match(salt, /^[0-9a-f]{32}$/);
  for (const path of ["/v1/completions", "/v1/messages", "/v1/responses", "/v1/embeddings"]) {
    assert.equal(await saltOf(restarted.post(path, { cache_salt: null })), salt);
  }
  assert.notEqual(await saltOf(api.chat({}, { key: OTHER_KEY })), salt);
  assert.equal(await saltOf(api.chat({ cache_salt: "team" })), "team");
});

Deno.test("the salt is given up only for an engine that works without it, and the owner is told", async () => {
  await using api = await serve();
  const refusal = { status: 422, body: { detail: "Unexpected fields in the request: {'cache_salt'}" } };
  api.engine.script(refusal, refusal, {}, refusal);
  const statuses = [];
  for (let turn = 0; turn < 4; turn++) statuses.push(await statusOf(api.chat()));
  assert.deepEqual(statuses, [422, 200, 200, 200]);
  assert.deepEqual(api.engine.requests.map(({ json }) => "cache_salt" in json), [
    true,
    false,
    true,
    true,
    false,
    false,
  ]);
  assert.deepEqual(api.notices.map((notice) => /cache is shared/.test(notice)), [true]);
});

Deno.test("where a client could leave unnoticed, an answer that is not streamed has a length", async () => {
  await using api = await serve({ limits: { unwatchedTokens: 500 } });
  for (const fields of [{}, { max_tokens: 900 }, { stream: true }]) await statusOf(api.chat(fields));
  assert.deepEqual(api.engine.requests.map(({ json }) => json.max_tokens), [500, 900, undefined]);
});

Deno.test("and it has a time limit, which a stream has not", async () => {
  await using api = await serve({ timings: { unwatchedMs: 100 } });
  const { promise: resume, resolve } = Promise.withResolvers();
  api.engine.script({ stallAfter: 1, resume });
  const stream = await api.chat({ stream: true });
  const headers = { "x-engine-script": JSON.stringify({ delayMs: 600_000 }) };
  const response = await api.chat({}, { headers });
  assert.deepEqual([response.status, response.headers.get("x-should-retry")], [504, "false"]);
  assert.match((await response.json()).error.message, /may take 0.1 s here.*"stream": true/);
  await eventually(() => api.engine.running === 1);
  resolve();
  await readUntil(stream, /\[DONE\]/);
  await stream.body.cancel();
});
