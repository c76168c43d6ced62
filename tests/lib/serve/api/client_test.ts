import assert from "node:assert/strict";
import * as fc from "fast-check";
import { streamChat } from "../../../../lib/serve/api/chat.ts";
import { fetchHealth, listModels, MAX_REPLY_BYTES } from "../../../../lib/serve/api/client.ts";
import { ApiError } from "../../../../lib/serve/api/errors.ts";

const CHAT = { model: "m", messages: [] };
const event = (value) => `data: ${JSON.stringify(value)}\r\n\r\n`;
const delta = (fields, finish_reason) => event({ choices: [{ delta: fields, finish_reason }] });
const stream = (body) => new Response(body, { headers: { "content-type": "text/event-stream" } });

function serve(answer) {
  const api = { key: "secret", answer, [Symbol.asyncDispose]: () => server.shutdown() };
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => api.answer(request));
  return Object.assign(api, { url: `http://127.0.0.1:${server.addr.port}` });
}

Deno.test("a 303 is followed as a GET, with the key only on the same origin", async () => {
  const seen = [];
  const note = (request) => seen.push([request.method, request.headers.get("authorization")]);
  await using other = serve((request) => note(request) && stream(delta({ content: "Late" }, "stop")));
  await using api = serve((request) => {
    note(request);
    const location = request.method === "POST" ? "/v1/chat/completions?attempt=1" : other.url;
    return new Response(null, { status: 303, headers: { location } });
  });
  assert.equal((await streamChat(api, CHAT)).content, "Late");
  assert.deepEqual(seen, [["POST", "Bearer secret"], ["GET", "Bearer secret"], ["GET", null]]);
});

Deno.test("a reply is the same however its stream is cut", async () => {
  const usage = event({ choices: [], usage: { prompt_tokens: 1, completion_tokens: 3 } });
  const bytes = new TextEncoder().encode(
    `: ping\n\n${delta({ reasoning: "Hm" })}${delta({ content: "né 🙂" })}${delta({ content: "!" }, "stop")}${usage}`,
  );
  await using api = serve();
  const check = async (cuts) => {
    const edges = [0, ...cuts.toSorted((a, b) => a - b), bytes.length];
    api.answer = () => stream(ReadableStream.from(edges.slice(1).map((end, index) => bytes.slice(edges[index], end))));
    assert.deepEqual(await streamChat(api, CHAT), {
      content: "né 🙂!",
      reasoning: "Hm",
      finishReason: "stop",
      usage: { promptTokens: 1, completionTokens: 3 },
    });
  };
  await fc.assert(fc.asyncProperty(fc.array(fc.nat(bytes.length)), check), { seed: 1, numRuns: 40 });
});

Deno.test("any events give a reply of text, or an ApiError", async () => {
  const odd = fc.jsonValue({ maxDepth: 1 });
  const choice = fc.record({ delta: fc.oneof(odd, fc.record({ content: odd })), finish_reason: odd });
  const chunk = fc.record({ choices: fc.oneof(odd, fc.array(choice)), usage: odd, error: odd }, { requiredKeys: [] });
  await using api = serve();
  const check = async (events) => {
    api.answer = () => stream(events.join(""));
    const outcome = await streamChat(api, CHAT).catch((error) => error);
    assert.ok(outcome instanceof ApiError || typeof outcome.content === "string", outcome.stack);
  };
  const events = fc.array(fc.oneof(chunk.map(event), odd.map(event), fc.string()), { maxLength: 4 });
  await fc.assert(fc.asyncProperty(events, check), { seed: 2, numRuns: 150 });
});

Deno.test("what is not a whole reply is an error that says why", async () => {
  const cases = [
    [() => stream(delta({ content: "Half" })), /ended before it was complete/],
    [() => stream(event({ error: "Out of memory." })), /broke off its reply: Out of memory$/],
    [() => Response.json({ detail: "No such route" }, { status: 404 }), /answered 404: No such route/],
    [() => new Response("<html>", { status: 502 }), /answered 502: Bad Gateway/],
    [() => stream(`data: ${"x".repeat(MAX_REPLY_BYTES)}`), /an event of over 8 MiB/],
  ];
  await using api = serve();
  for (const [answer, message] of cases) {
    api.answer = answer;
    await assert.rejects(streamChat(api, CHAT), { message });
  }
  api.answer = () => new Response("<html>");
  await assert.rejects(fetchHealth(api), /is not an m-gpux server/);
  await assert.rejects(listModels(api), /does not answer like an OpenAI-compatible API/);
});
