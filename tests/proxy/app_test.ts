import assert from "node:assert/strict";
import { INFERENCE_ROUTES } from "../../proxy/routes.ts";
import { CHAT, httpText, KEY, keyRecord, OTHER_KEY, rawRequest, serve, statusOf } from "./harness.ts";

const OPEN = ["/", "/health", "/stats", "/docs", "/openapi.json"];

Deno.test("open routes need no key, and reveal no key, key name or prompt", async () => {
  await using api = await serve({ keys: [keyRecord({ name: "secret-name" })] });
  assert.equal(await statusOf(api.chat()), 200);
  for (const path of OPEN) {
    const response = await api.get(path);
    assert.equal(response.status, 200, path);
    assert.doesNotMatch(await response.text(), new RegExp(`secret-name|${KEY}|one two three`), path);
  }
  assert.partialDeepStrictEqual(await api.health(), { status: "ready", vllm_ready: true, inflight_requests: 0 });
});

Deno.test("every other route answers 401 without a key and 403 with a wrong one", async () => {
  await using api = await serve({ keys: [keyRecord(), keyRecord({ key: OTHER_KEY, active: false })] });
  const probes = () => api.engine.probes.filter(({ path }) => path === "/v1/models").length;
  const probesBefore = probes();
  for (const { method, path } of [...INFERENCE_ROUTES, { method: "GET", path: "/metrics" }]) {
    const missing = await fetch(api.url + path, { method });
    assert.equal(missing.status, 401, path);
    assert.equal(missing.headers.get("www-authenticate"), "Bearer");
    assert.match((await missing.json()).error.message, /^Missing API key/);
    for (const key of [OTHER_KEY, KEY.slice(0, -1), "é"]) {
      const wrong = await fetch(api.url + path, { method, headers: { authorization: `Bearer ${key}` } });
      assert.equal(wrong.status, 403, path);
      assert.deepEqual((await wrong.json()).error, { message: "Invalid API key", type: "permission_error" });
    }
  }
  assert.deepEqual([api.engine.requests, probes()], [[], probesBefore]);
});

Deno.test("a key comes in either header, and the engine gets only its own", async () => {
  await using api = await serve({ engine: { apiKey: "the-engines-own" } });
  const ways = [
    { authorization: `bearer  ${KEY}` },
    { "x-api-key": KEY, cookie: `key=${KEY}` },
    { "x-api-key": KEY, authorization: "Bearer for-someone-else" },
  ];
  for (const headers of ways) assert.equal(await statusOf(api.chat({}, { key: null, headers })), 200);
  for (const { headers } of api.engine.requests) {
    assert.equal(headers.authorization, "Bearer the-engines-own");
    assert.doesNotMatch(JSON.stringify(headers), /sk-mgpux|someone-else/);
  }
});

Deno.test("with no keys nobody gets in", async () => {
  for (const keys of [[], null, "[{"]) {
    await using api = await serve({ keys });
    assert.equal(await statusOf(api.chat()), 403);
    assert.equal(await statusOf(api.chat({}, { key: null })), 401);
  }
});

Deno.test("each allowed route reaches the engine, and no other does", async () => {
  await using api = await serve();
  const posts = INFERENCE_ROUTES.filter(({ method }) => method === "POST").map(({ path }) => path);
  for (const path of posts) await statusOf(api.post(path, CHAT));
  for (const path of ["/invocations", "/scale_elastic_ep", "/v1/load_lora_adapter", "/v1/chat/completions/render"]) {
    assert.equal(await statusOf(api.post(path, CHAT)), 404, path);
  }
  const wrongMethod = await api.get("/v1/chat/completions", { "x-api-key": KEY });
  assert.deepEqual([await statusOf(wrongMethod), wrongMethod.headers.get("allow")], [405, "POST"]);
  assert.deepEqual(api.engine.requests.map(({ path }) => path), posts);
});

Deno.test("one reading of the path decides both access and routing", async () => {
  await using api = await serve();
  const cases = [
    ["/health/../v1/chat/completions", 200],
    ["/v1/chat/%63ompletions?beta=true", 200],
    ["/v1/chat/completions/../../load_lora_adapter", 404],
    ["/v1/chat/completions/%2e%2e/%2e%2e/load_lora_adapter", 400],
    ["/v1/chat%2Fcompletions", 404],
    ["/v1/chat/completions/", 404],
    ["//v1/chat/completions", 404],
    ["/V1/chat/completions", 404],
  ];
  for (const [path, status] of cases) {
    using anonymous = await rawRequest(api.url, httpText(path, CHAT, ""));
    using keyed = await rawRequest(api.url, httpText(path, CHAT));
    assert.deepEqual([await anonymous.status(), await keyed.status()], [status === 400 ? 400 : 401, status], path);
  }
  assert.deepEqual(api.engine.requests.map(({ url }) => url), [
    "/v1/chat/completions",
    "/v1/chat/completions?beta=true",
  ]);
});

Deno.test("browsers get a preflight without a key, and can read answers, streams and errors", async () => {
  await using api = await serve();
  const origin = { origin: "https://example.test" };
  const asked = "authorization, x-stainless-lang";
  const preflight = await fetch(`${api.url}/v1/chat/completions`, {
    method: "OPTIONS",
    headers: { ...origin, "access-control-request-method": "POST", "access-control-request-headers": asked },
  });
  assert.deepEqual([preflight.status, preflight.headers.get("access-control-allow-headers")], [204, asked]);

  api.engine.script({ status: 400, headers: { "access-control-allow-origin": "https://engine.test" } });
  const answers = [
    preflight,
    await api.chat({}, { headers: origin }),
    await api.chat({ stream: true }, { headers: origin }),
    await api.chat({}, { headers: origin, key: null }),
    await api.get("/stats", origin),
    await api.get("/nowhere", origin),
  ];
  for (const answer of answers) {
    assert.equal(answer.headers.get("access-control-allow-origin"), "*");
    assert.match(answer.headers.get("access-control-expose-headers"), /retry-after/);
    await answer.bytes();
  }
});

Deno.test("HEAD is answered like GET", async () => {
  await using api = await serve();
  for (const path of ["/health", "/v1/models"]) {
    assert.equal(await statusOf(fetch(api.url + path, { method: "HEAD", headers: { "x-api-key": KEY } })), 200);
  }
  await api.expectStats({ inflight_requests: 0, total_success: 1 });
});
