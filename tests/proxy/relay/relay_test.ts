import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { gzipSync } from "node:zlib";
import { REPLY, startEngine } from "../../support/engine.ts";
import { eventually, freePort } from "../../support/wait.ts";
import { CHAT, httpText, KEY, rawRequest, runProxy, scratchHome, serve, statusOf } from "../harness.ts";

const TEXT = REPLY.join("");

Deno.test("the official clients get whole answers, and the counts are the engine's", async () => {
  await using api = await serve();
  const { openai, anthropic } = api;
  const { model } = CHAT;
  assert.equal((await openai.models.list()).data[0].id, model);
  assert.equal((await openai.chat.completions.create(CHAT)).choices[0].message.content, TEXT);
  assert.equal((await openai.completions.create({ model, prompt: "a b" })).choices[0].text, TEXT);
  assert.equal((await openai.responses.create({ model, input: "a" })).output_text, TEXT);
  await openai.embeddings.create({ model, input: "a b c d", encoding_format: "float" });
  assert.equal((await anthropic.messages.create({ ...CHAT, max_tokens: 50 })).content[0].text, TEXT);
  assert.equal((await anthropic.messages.countTokens(CHAT)).input_tokens, 3);
  await api.expectStats({ total_success: 7, tokens_prompt_total: 3 + 2 + 1 + 4 + 3, tokens_completion_total: 4 * 6 });
});

Deno.test("the relay changes nothing", async (t) => {
  await using api = await serve();
  const received = () => api.engine.requests.at(-1);

  await t.step("in a JSON request that has a cache salt", async () => {
    const body =
      '\ufeff{ "cache_salt":"s","messages":[],\r\n"seed": 18446744073709551615, "x":1.0e0, "new":{"é":"\\u00e9 😀"} }';
    await statusOf(api.post("/v1/chat/completions", body, { headers: { "x-custom": "kept" } }));
    assert.deepEqual([received().bytes, received().headers["x-custom"]], [Buffer.from(body), "kept"]);
  });

  await t.step("in a streamed request, but for stream_options", async () => {
    const start =
      '{"cache_salt":"s","messages":[{"content":"\\"stream_options\\":é"}], "seed":18446744073709551615,"stream":true';
    const asked = '"include_usage":true,"continuous_usage_stats":true';
    const cases = [
      ["}", `,"stream_options":{${asked}}}`],
      [',"stream_options":null }', `,"stream_options":{${asked}} }`],
      [',"stream_options":{"n":9007199254740993},"z":1}', `,"stream_options":{"n":9007199254740993,${asked}},"z":1}`],
    ];
    for (const [sent, expected] of cases) {
      assert.equal(await statusOf(api.post("/v1/chat/completions", start + sent)), 200);
      assert.equal(received().bytes.toString(), start + expected);
    }
  });

  await t.step("in a form", async () => {
    const form = new FormData();
    form.set("file", new File([Uint8Array.from({ length: 300_000 }, (_, index) => index)], "speech.wav"));
    const encoded = new Response(form);
    const [type, bytes] = [encoded.headers.get("content-type"), Buffer.from(await encoded.bytes())];
    api.engine.script({ status: 200, body: "a transcript" });
    const response = await api.post("/v1/audio/transcriptions", bytes, { headers: { "content-type": type } });
    assert.deepEqual([await response.text(), response.headers.get("content-type")], ["a transcript", "text/plain"]);
    assert.deepEqual([received().bytes, received().headers["content-type"]], [bytes, type]);
  });

  await t.step("in a reply or a refusal", async () => {
    const bodies = [Buffer.from('{"id":18446744073709551615 }'), Buffer.from([0xff, 0, 0xfe]), Buffer.alloc(0)];
    for (const status of [200, 400, 429, 500, 503]) {
      for (const body of bodies) {
        api.engine.script({ status, body, headers: { "retry-after": "7", "x-request-id": "r1" } });
        const response = await api.chat({ stream: status !== 200 });
        assert.deepEqual([response.status, Buffer.from(await response.bytes())], [status, body]);
        assert.deepEqual([response.headers.get("retry-after"), response.headers.get("x-request-id")], ["7", "r1"]);
      }
    }
    await api.expectStats({ total_retries: 0 });
  });

  await t.step("in a compressed reply, which is still counted", async () => {
    const before = (await api.stats()).tokens_completion_total;
    const body = gzipSync('{"usage":{"prompt_tokens":1,"completion_tokens":41}}');
    api.engine.script({ status: 200, body, headers: { "content-encoding": "gzip" } });
    const response = await api.chat({}, { headers: { "accept-encoding": "identity" } });
    assert.deepEqual([response.headers.get("content-encoding"), Buffer.from(await response.bytes())], ["gzip", body]);
    await api.expectStats({ tokens_completion_total: before + 41 });
  });

  await t.step("in a reply that is too large for memory, which is still counted", async () => {
    const before = (await api.stats()).tokens_completion_total;
    const body = Buffer.from(`{"a":"${"0123456".repeat(5_000_000)}","usage":{"completion_tokens":41}}`);
    api.engine.script({ status: 200, body });
    assert.ok(body.equals(await (await api.chat()).bytes()));
    await api.expectStats({ tokens_completion_total: before + 41 });
  });
});

Deno.test("a bad body is refused with its cause, and never reaches the engine", async () => {
  await using api = await serve();
  const cases = [
    ['{"messages": [', /is not valid JSON/],
    ["[]", /not an object/],
    ["", /is empty/],
    [Buffer.from("\ufeff{}", "utf16le"), /UTF-16/],
  ];
  for (const [body, cause] of cases) {
    const response = await api.post("/v1/chat/completions", body);
    assert.equal(response.status, 400);
    assert.match((await response.json()).error.message, cause);
  }
  assert.equal(await statusOf(api.post("/tokenize", gzipSync("{}"), { headers: { "content-encoding": "gzip" } })), 415);
  assert.deepEqual(api.engine.requests, []);
});

Deno.test("a body over 64 MiB gets 413 before it is sent", async () => {
  await using api = await serve();
  const head = `POST /v1/completions HTTP/1.1\r\nhost: proxy\r\nx-api-key: ${KEY}\r\n`;
  for (const expect of ["", "expect: 100-continue\r\n"]) {
    using client = await rawRequest(api.url, `${head}${expect}content-length: ${64 * 2 ** 20 + 1}\r\n\r\n`);
    assert.equal(await client.status(), 413);
    await eventually(() => client.received().includes("limit of 64 MiB"));
  }
  using allowed = await rawRequest(api.url, `${head}expect: 100-continue\r\ncontent-length: ${64 * 2 ** 20}\r\n\r\n`);
  assert.equal(await allowed.status(), 100);
});

Deno.test("a body of unknown length gets 413 once it passes the limit", async () => {
  await using api = await serve({ limits: { maxBodyBytes: 16 } });
  const head =
    `POST /v1/completions HTTP/1.1\r\nhost: proxy\r\nx-api-key: ${KEY}\r\ntransfer-encoding: chunked\r\n\r\n`;
  using client = await rawRequest(api.url, `${head}11\r\n${"x".repeat(17)}\r\n`);
  assert.equal(await client.status(), 413);
  assert.equal(await statusOf(api.post("/v1/completions", Buffer.alloc(20_000_000))), 413);
});

Deno.test("a lost connection is tried again three times, with pauses that double", async () => {
  await using api = await serve({ timings: { retryDelayMs: 40 } });
  const arrivals = [];
  const reset = { handler: (response) => arrivals.push(performance.now()) && response.destroy() };
  api.engine.script(reset, reset, reset, reset);
  await assert.rejects(api.openai.chat.completions.create(CHAT), { status: 502, type: "engine_error" });
  assert.equal(arrivals.length, 4);
  // Load can only make a pause longer.
  for (const [index, least] of [35, 75, 155].entries()) assert.ok(arrivals[index + 1] - arrivals[index] >= least);
});

Deno.test("a request is tried again for as long as no byte has gone to the client", async () => {
  await using api = await serve();
  const cut = (type, start) => ({
    handler: (response) => response.writeHead(200, { "content-type": type }).write(start, () => response.destroy()),
  });
  api.engine.script({ reset: true }, cut("application/json", '{"id":'));
  assert.equal((await api.openai.chat.completions.create(CHAT)).choices[0].message.content, TEXT);
  api.engine.script({ reset: true }, cut("text/event-stream", "data: {"), { reset: true });
  assert.equal(await api.openai.chat.completions.stream(CHAT).finalContent(), TEXT);
  await api.expectStats({ total_retries: 5, total_success: 2, tokens_completion_total: 12 });
});

Deno.test("a hang-up between tries ends them", async () => {
  await using api = await serve({ timings: { retryDelayMs: 600_000 } });
  api.engine.script({ reset: true });
  using client = await rawRequest(api.url, httpText("/v1/chat/completions", CHAT));
  await eventually(() => api.engine.requests.length === 1 && api.engine.running === 0);
  client.socket.destroy();
  await api.expectStats({ inflight_requests: 0, total_cancelled: 1, total_retries: 0 });
});

Deno.test("a request waits for the engine to come up, unless its client leaves", async () => {
  await using home = await scratchHome();
  const port = freePort();
  await using api = await runProxy(home, { upstream: `http://127.0.0.1:${port}/v1/` });
  const answer = api.openai.chat.completions.create(CHAT);
  using impatient = await rawRequest(api.url, httpText("/v1/completions", { prompt: "never sent" }));
  await api.expectStats({ waiting_requests: 2, inflight_requests: 2, model: null });
  assert.equal(await statusOf(api.get("/health")), 503);
  impatient.socket.destroy();
  await api.expectStats({ waiting_requests: 1, inflight_requests: 1 });

  await using engine = await startEngine({ port });
  assert.equal((await answer).choices[0].message.content, TEXT);
  assert.equal(engine.requests.length, 1);
  await api.expectStats({ waiting_requests: 0, model: "test-model" });
});

Deno.test("the wait for the model has an end", async () => {
  await using home = await scratchHome();
  await using api = await runProxy(home, { upstream: `http://127.0.0.1:${freePort()}` }, {
    timings: { loadWaitMs: 50 },
  });
  const response = await api.chat();
  assert.deepEqual([response.status, response.headers.get("retry-after")], [503, "10"]);
  assert.match((await response.json()).error.message, /still loading/);
});
