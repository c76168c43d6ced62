import assert from "node:assert/strict";
import { firstAnswer } from "../../../../lib/serve/api/readiness.ts";
import { startEngine } from "../../../support/engine.ts";

Deno.test("the first answer comes from whichever route the model has", async () => {
  await using engine = await startEngine();
  const refuse = (status, message = "No") => ({ status, body: JSON.stringify({ error: { message } }) });
  const after = (...behaviours) => {
    engine.script(...behaviours);
    return firstAnswer({ url: engine.url, key: "k" });
  };

  const missing = (count) => Array.from({ length: count }, () => refuse(404));
  const done = { status: 200, body: "{}" };
  assert.deepEqual(await after(), { model: "test-model", task: "chat" });
  assert.equal((await after(refuse(503))).task, "chat");
  assert.equal((await after(refuse(400))).task, "completion");
  assert.equal((await after(...missing(2))).task, "embedding");
  assert.equal((await after(...missing(3), done)).task, "transcription");
  assert.match(engine.requests.at(-1).headers["content-type"], /^multipart\/form-data/);
  assert.equal((await after(...missing(4), done)).task, "rerank");
  assert.deepEqual(await after(...missing(5)), { model: "test-model" });
  await assert.rejects(after(refuse(400, "Bad template"), refuse(400), ...missing(3)), /Bad template/);
  await assert.rejects(after(...missing(3), refuse(400, "Unsupported audio"), refuse(404)), /Unsupported audio/);
  assert.equal(await after(refuse(429, "Daily quota used")), undefined);
  await assert.rejects(after(refuse(429, "Workspace spend limit reached")), /spend limit/);
});

Deno.test("a speech model that could also chat is asked to transcribe", async () => {
  await using engine = await startEngine({ models: ["Qwen/Qwen3-ASR-1.7B"] });
  engine.script({ status: 200, body: "{}" });
  assert.equal((await firstAnswer({ url: engine.url })).task, "transcription");
  assert.equal((await firstAnswer({ url: engine.url }, "chat")).task, "chat");
});
