import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { ServerResponse } from "node:http";
import { mock } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import Anthropic from "@anthropic-ai/sdk";
import * as fc from "fast-check";
import OpenAI from "openai";
import { MAX_EVENT_BYTES } from "../../../proxy/relay/events.ts";
import { REPLY } from "../../support/engine.ts";
import { eventually } from "../../support/wait.ts";
import { CHAT, clientsOf, httpText, rawRequest, readUntil, serve } from "../harness.ts";

const STREAM = { ...CHAT, stream: true };
const SSE = { "content-type": "text/event-stream" };
const REQUESTS = {
  "/v1/chat/completions": STREAM,
  "/v1/completions": { prompt: "one two three", stream: true },
  "/v1/messages": { ...STREAM, max_tokens: 50 },
  "/v1/responses": { input: "one two three", stream: true },
};

const textOf = async (pending) => await (await pending).text();

Deno.test("a stream is what the engine would have sent, whatever usage the client asks for", async () => {
  const options = [
    undefined,
    { include_usage: false },
    { include_usage: true },
    { continuous_usage_stats: true },
    { include_usage: true, continuous_usage_stats: true },
  ];
  for (const loose of [false, true]) {
    await using api = await serve({ engine: { loose, tokens: ["é", "😀", '"usage":', "\n\n"] } });
    const direct = clientsOf(api.engine.url);
    for (const [path, request] of Object.entries(REQUESTS)) {
      for (const stream_options of options) {
        const body = { ...request, stream_options };
        assert.equal(await textOf(api.post(path, body)), await textOf(direct.post(path, body)));
      }
    }
    await api.expectStats({ total_success: 20, tokens_prompt_total: 20 * 3, tokens_completion_total: 20 * 4 });
  }
});

Deno.test("however the engine cuts its stream, the client gets the same bytes and the count is the same", async () => {
  await using api = await serve({ engine: { tokens: ["é", "😀", "漢字"] } });
  const direct = clientsOf(api.engine.url);
  const expected = await textOf(direct.chat(STREAM));
  const stream_options = { include_usage: true, continuous_usage_stats: true };
  const bytes = Buffer.from(await textOf(direct.chat({ ...STREAM, stream_options })));
  let runs = 0;
  await fc.assert(
    fc.asyncProperty(fc.uniqueArray(fc.nat(bytes.length), { maxLength: 40, size: "max" }), async (cuts) => {
      api.engine.script({
        async handler(response) {
          response.writeHead(200, SSE);
          for (const [index, cut] of cuts.sort((a, b) => a - b).entries()) {
            await new Promise((resolve) => response.write(bytes.subarray(cuts[index - 1] ?? 0, cut), resolve));
          }
          response.end(bytes.subarray(cuts.at(-1) ?? 0));
        },
      });
      assert.equal(await textOf(api.chat(STREAM)), expected);
      runs++;
      assert.partialDeepStrictEqual(await api.stats(), {
        tokens_prompt_total: 3 * runs,
        tokens_completion_total: 3 * runs,
      });
    }),
    { seed: 1, numRuns: 40 },
  );
});

Deno.test("an event arrives before the next one exists, and silence gets heartbeats that clients ignore", async () => {
  await using api = await serve({ timings: { heartbeatMs: 20 } });
  const { promise: resume, resolve } = Promise.withResolvers();
  api.engine.script(...Array(3).fill({ stallAfter: 1, resume }));
  const openai = api.openai.chat.completions.stream(CHAT).finalContent();
  const anthropic = api.anthropic.messages.stream({ ...CHAT, max_tokens: 50 }).finalText();
  await eventually(() => api.engine.requests.length === 2);
  const raw = await api.chat(STREAM);
  await readUntil(raw, /"Hello".*\n\n(: ping\n\n){3,}$/);
  resolve();
  assert.deepEqual([await openai, await anthropic], [REPLY.join(""), REPLY.join("")]);
  await readUntil(raw, /\[DONE\]/);
  await raw.body.cancel();
  await api.expectStats({ total_success: 3, total_cancelled: 0 });
});

Deno.test("a heartbeat ends with its stream", async () => {
  await using api = await serve({ timings: { heartbeatMs: 20 } });
  const { write } = ServerResponse.prototype;
  const late = [];
  const spy = mock.method(ServerResponse.prototype, "write", function (text, ...rest) {
    if (this.writableEnded) late.push(text);
    return write.call(this, text, ...rest);
  });
  try {
    // The second stream outlasts any heartbeat that the first has left behind.
    for (const total_success of [1, 2]) {
      const { promise: resume, resolve } = Promise.withResolvers();
      api.engine.script({ stallAfter: 1, resume });
      const response = await api.chat(STREAM);
      await readUntil(response, /(: ping\n\n){3}/);
      resolve();
      await Array.fromAsync(response.body);
      await api.expectStats({ total_success });
    }
  } finally {
    spy.mock.restore();
  }
  assert.deepEqual(late, []);
});

Deno.test("a heartbeat never lands inside an event", async () => {
  await using api = await serve({ timings: { heartbeatMs: 20 } });
  let finish;
  api.engine.script({ handler: (response) => (finish = response.writeHead(200, SSE)).write("data: [DO") });
  const response = await api.chat(STREAM);
  const before = await readUntil(response, /(: ping\n\n){2}/);
  finish.end("NE]\n\n");
  assert.match(before + await readUntil(response, /NE\]\n\n/), /^(: ping\n\n)+data: \[DONE\]\n\n$/);
  await response.body.cancel();
});

Deno.test("a stream that breaks, stops short or fails makes the official clients raise, and is not retried", async () => {
  await using api = await serve();
  const calls = [
    [OpenAI.APIError, () => api.openai.chat.completions.create(STREAM)],
    [OpenAI.APIError, () => api.openai.completions.create(REQUESTS["/v1/completions"])],
    [OpenAI.APIError, () => api.openai.responses.create(REQUESTS["/v1/responses"])],
    [Anthropic.APIError, () => api.anthropic.messages.create(REQUESTS["/v1/messages"])],
  ];
  for (const behaviour of [{ breakAfter: 2 }, { endAfter: 2 }, { errorAfter: 2 }]) {
    for (const [type, call] of calls) {
      api.engine.script(behaviour);
      const events = [];
      const read = async () => {
        for await (const event of await call()) events.push(event);
      };
      await assert.rejects(read, (error) => error instanceof type && /The engine/.test(error.message));
      assert.match(JSON.stringify(events), /Hello.* from/);
    }
  }
  await api.expectStats({ total_errors_5xx: 12, total_retries: 0, tokens_completion_total: 24, inflight_requests: 0 });
});

Deno.test("an abandoned stream is cancelled and counted", async () => {
  for (const loose of [false, true]) {
    await using api = await serve({ engine: { loose } });
    for (const [path, request] of Object.entries(REQUESTS)) {
      api.engine.script({ stallAfter: 4 });
      const response = await api.post(path, request);
      await readUntil(response, /stand-in/);
      const received = api.engine.requests.at(-1);
      await response.body.cancel();
      await eventually(() => received.cancelled);
      await api.expectStats({ inflight_requests: 0 });
    }
    // No route counts the prompt of a response, so its 13 bytes are taken for 4 tokens.
    const prompts = 3 + 3 + 3 + 4;
    await api.expectStats({ total_cancelled: 4, tokens_prompt_total: prompts, tokens_completion_total: 16 });
  }
});

Deno.test("a client that stops reading makes the engine wait, and then gets all", async () => {
  await using api = await serve({ engine: { tokens: ["x".repeat(20_000)] } });
  const request = { ...STREAM, ignore_eos: true, max_tokens: 5000 };
  using client = await rawRequest(api.url, httpText("/v1/chat/completions", request));
  client.socket.removeAllListeners("data").pause();
  const sent = () => api.engine.requests[0]?.sentTokens;
  await eventually(async () => {
    const before = sent();
    await sleep(300);
    return before > 0 && sent() === before;
  });
  assert.ok(sent() < 2500, `${sent()} of 5000 events left the engine, far more than socket buffers hold`);
  client.socket.resume();
  await api.expectStats({ total_success: 1, tokens_completion_total: 5000 });
});

Deno.test("an engine that refuses the usage options gets less of them from then on", async () => {
  await using api = await serve();
  const refusal = (name) => ({ status: 400, body: { error: { message: `Unknown parameter: '${name}'` } } });
  api.engine.script(refusal("stream_options.continuous_usage_stats"));
  for (let round = 0; round < 2; round++) assert.doesNotMatch(await textOf(api.chat(STREAM)), /usage/);
  api.engine.script(refusal("stream_options"));
  assert.match(await textOf(api.chat(STREAM)), /\[DONE\]/);
  const total = { include_usage: true };
  assert.deepEqual(
    api.engine.requests.map(({ json }) => json.stream_options),
    [{ ...total, continuous_usage_stats: true }, total, total, total, undefined],
  );
  await api.expectStats({ tokens_completion_total: 18 });
});

Deno.test("odd streams: compressed, without a last blank line, and with an endless event", async () => {
  await using api = await serve();
  const event = 'data: {"choices":[{"index":0,"text":"é"}]}\r\n\r\n';
  const whole = `${event}data: [DONE]\n\n`;
  api.engine.script(
    { status: 200, headers: SSE, body: whole, gzip: true },
    { status: 200, headers: SSE, body: whole.trimEnd() },
  );
  for (let round = 0; round < 2; round++) assert.equal(await textOf(api.chat(STREAM)), whole);
  api.engine.script({
    handler: (response) => response.writeHead(200, SSE).write(event + "x".repeat(MAX_EVENT_BYTES + 1)),
  });
  assert.match(await textOf(api.chat(STREAM)), /\r\n\r\ndata: {"error":.*over 16 MiB.*\n\n$/);
  await eventually(() => api.engine.running === 0);
});
