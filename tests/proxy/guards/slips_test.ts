import assert from "node:assert/strict";
import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { REPLY } from "../../support/engine.ts";
import { CHAT, KEY, serve, statusOf } from "../harness.ts";

Deno.test("a base URL with a /v1 too many or too few still works, and still needs a key", async () => {
  await using api = await serve();
  const anthropic = new Anthropic({ baseURL: `${api.url}/v1`, apiKey: KEY, authToken: null });
  const openai = new OpenAI({ baseURL: api.url, apiKey: KEY });
  assert.equal((await anthropic.messages.create({ ...CHAT, max_tokens: 9 })).content[0].text, REPLY.join(""));
  assert.equal((await openai.chat.completions.create(CHAT)).choices[0].message.content, REPLY.join(""));
  assert.equal((await openai.models.retrieve("test-model")).id, "test-model");
  assert.equal(await statusOf(api.post("/v1/tokenize", { prompt: "a" })), 200);
  assert.deepEqual(api.engine.requests.map(({ url }) => url), ["/v1/messages", "/v1/chat/completions", "/tokenize"]);
  assert.equal(await statusOf(api.post("/v1/v1/messages", CHAT, { key: null })), 401);
  assert.equal(await statusOf(api.get("/v1/models/test-model")), 401);
});

Deno.test("a model can be retrieved by a name with slashes, and a wrong name is told the right ones", async () => {
  await using api = await serve({ engine: { models: ["org/modèle", "adapter"] } });
  assert.partialDeepStrictEqual(await api.openai.models.retrieve("org/modèle"), { id: "org/modèle", object: "model" });
  assert.equal((await (await api.get("/v1/models/org/modèle", { "x-api-key": KEY })).json()).id, "org/modèle");
  assert.equal((await api.anthropic.models.retrieve("adapter")).id, "adapter");
  await assert.rejects(api.openai.models.retrieve("gpt-4o"), { status: 404, message: /It has: org\/modèle, adapter/ });
  await assert.rejects(api.openai.chat.completions.create(CHAT), {
    status: 404,
    message: /Send "model": "org\/modèle"/,
  });
});

Deno.test("other wrong paths are told their cure", async () => {
  await using api = await serve();
  const cases = [
    ["/v1/chat/completions/chat/completions", /Did you mean \/v1\/chat\/completions\?/],
    ["//v1/messages/", /Did you mean \/v1\/messages\?/],
    ["/v1/health", /Did you mean \/health\?/],
    ["/v1", /This is the base URL/],
    ["/api/chat", /Ollama/],
    ["/openai/deployments/a/chat/completions", /AzureOpenAI/],
    ["/v1/responses/resp_1/cancel", /stores no responses/],
    ["/v1/batches", /m-gpux serve batch/],
    ["/nowhere", /\/docs lists them/],
  ];
  for (const [path, cure] of cases) {
    const response = await api.post(path, CHAT);
    assert.equal(response.status, 404, path);
    assert.match((await response.json()).error.message, cure);
  }
});
