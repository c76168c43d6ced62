import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { mock } from "node:test";
import { eventually } from "../../../support/wait.ts";
import { CHAT, KEY, rawRequest, serve, statusOf } from "../../harness.ts";

Deno.test("a body that would swamp a parser is refused before the rest of it is sent", async () => {
  await using api = await serve();
  const cases = [
    ["[{},".repeat(20_000), 400, "is not an object"],
    [`{"messages":[${"{},".repeat(150_000)}`, 413, "more than 100000 objects and lists"],
    [`{"prompt":[${"0,".repeat(2_100_000)}`, 413, "more than 2000000 values"],
    [`{"a":${"[".repeat(80_000)}`, 413, "nested more than 200 deep"],
  ];
  const head = `POST /v1/completions HTTP/1.1\r\nhost: proxy\r\nx-api-key: ${KEY}\r\ncontent-length: 60000000\r\n\r\n`;
  for (const [start, status, cause] of cases) {
    using client = await rawRequest(api.url, head + start);
    assert.equal(await client.status(), status);
    await eventually(() => client.received().includes(cause));
  }
  assert.deepEqual(api.engine.requests, []);
});

Deno.test("bodies that do not fit in memory arrive whole, also at a second try, and leave no file", async () => {
  await using api = await serve({ limits: { bodyMemoryBytes: 200_000 } });
  const bodies = [1, 2, 3].map((nth) => {
    const prompt = Array.from({ length: 150_000 }, (_, index) => index * nth).join("é");
    return JSON.stringify({ cache_salt: "s", prompt });
  });
  api.engine.script({ reset: true }, { reset: true });
  const temporary = join(api.home.path, "tmp");
  await Deno.mkdir(temporary);
  const { makeTempFileSync } = Deno;
  const spy = mock.method(Deno, "makeTempFileSync", () => makeTempFileSync({ dir: temporary }));
  try {
    assert.deepEqual(await Promise.all(bodies.map((body) => statusOf(api.post("/v1/completions", body)))), [
      200,
      200,
      200,
    ]);
    assert.equal(api.engine.requests.length, 5);
    for (const { bytes } of api.engine.requests) assert.ok(bodies.some((body) => bytes.equals(Buffer.from(body))));
    assert.deepEqual([...Deno.readDirSync(temporary)], []);

    await api.expectStats({ inflight_requests: 0 });
    await Deno.remove(temporary);
    const refused = await api.post("/v1/completions", bodies[0]);
    assert.deepEqual([refused.status, (await refused.json()).error.message.includes("no room")], [503, true]);
    assert.equal(await statusOf(api.chat({ padding: "x".repeat(150_000) })), 200, "the memory has been given back");
  } finally {
    spy.mock.restore();
  }
});

Deno.test("a JSON route reads its body as JSON, whatever the client calls it", async () => {
  await using api = await serve();
  for (const type of ["application/x-www-form-urlencoded", "multipart/form-data; boundary=a"]) {
    assert.equal(await statusOf(api.post("/v1/chat/completions", CHAT, { headers: { "content-type": type } })), 200);
    assert.ok(api.engine.requests.at(-1).json.cache_salt);
  }
});

Deno.test("large uploads that stall do not hold up another", async () => {
  await using api = await serve();
  using stalled = new DisposableStack();
  const head = `POST /v1/completions HTTP/1.1\r\nhost: proxy\r\nx-api-key: ${KEY}\r\ncontent-length: 900000\r\n\r\n`;
  for (let count = 0; count < 12; count++) {
    stalled.use(await rawRequest(api.url, `${head}{"prompt":"${"a".repeat(100_000)}`));
  }
  await api.expectStats({ total_requests: 12 });
  assert.equal(await statusOf(api.chat({ padding: "x".repeat(500_000) })), 200);
});
