import assert from "node:assert/strict";
import { ServerResponse } from "node:http";
import { mock } from "node:test";
import { clientsOf, readUntil, serve } from "../harness.ts";

const STREAM = { stream: true, ignore_eos: true, max_tokens: 40 };

/** The tokens in each write that the proxy makes for one stream. */
async function writesOf(api, behaviour = {}) {
  const spy = mock.method(ServerResponse.prototype, "write");
  try {
    api.engine.script({ tokens: ["@"], tokenMs: 3, ...behaviour });
    const text = await (await api.chat(STREAM)).text();
    const own = spy.mock.calls.filter((call) => call.arguments[1] === "latin1");
    return { text, tokens: own.map((call) => call.arguments[0].split("@").length - 1).filter(Boolean) };
  } finally {
    spy.mock.restore();
  }
}

Deno.test("over its budget of writes, a stream is joined, and loses nothing", async () => {
  await using api = await serve({ limits: { streamWritesPerSecond: 1 } });
  const { text, tokens } = await writesOf(api);
  assert.ok(tokens.length < 8, `${tokens}`);
  api.engine.script({ tokens: ["@"] });
  assert.equal(text, await (await clientsOf(api.engine.url).chat(STREAM)).text());
  assert.match((await writesOf(api, { breakAfter: 5 })).text, /^([^@]*@){5}[^@]*"engine_error"/);
});

Deno.test("the first token is never held, and held ones go out though nothing follows", async () => {
  await using api = await serve({ limits: { streamWritesPerSecond: 1 } });
  let engine;
  const token = (text) => `data: {"choices":[{"index":0,"text":"${text}"}]}\n\n`;
  const opening = token("");
  api.engine.script({
    handler: (response) => (engine = response.writeHead(200, { "content-type": "text/event-stream" })).write(opening),
  });
  const response = await api.chat(STREAM);
  engine.write(token("first"));
  await api.expectStats({ tokens_completion_total: 1 });
  engine.write(token("second"));
  assert.doesNotMatch(await readUntil(response, /first/), /second/);
  await readUntil(response, /second/);
  await response.body.cancel();
});
