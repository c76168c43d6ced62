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

  assert.deepEqual(await after(), { model: "test-model", route: "/v1/chat/completions" });
  assert.equal((await after(refuse(503))).route, "/v1/chat/completions");
  assert.equal((await after(refuse(400))).route, "/v1/completions");
  assert.equal((await after(refuse(404), refuse(404))).route, "/v1/embeddings");
  assert.deepEqual(await after(refuse(404), refuse(404), refuse(404)), { model: "test-model" });
  await assert.rejects(after(refuse(400, "Bad template"), refuse(400), refuse(404)), /Bad template/);
  assert.equal(await after(refuse(429, "Daily quota used")), undefined);
  await assert.rejects(after(refuse(429, "Workspace spend limit reached")), /spend limit/);
});
