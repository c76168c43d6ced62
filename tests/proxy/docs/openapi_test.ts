import assert from "node:assert/strict";
import { z } from "zod";
import { KEY, serve, statusOf } from "../harness.ts";

Deno.test("/openapi.json is true of the running server", async (t) => {
  await using api = await serve({ model: "test-model" });
  const { paths, components } = await (await api.get("/openapi.json")).json();
  const operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ path, method, ...operation }))
  );

  await t.step("in who may call each route, and in the type and shape of the answer", async () => {
    for (const { path, method, security, responses } of operations) {
      const response = await fetch(api.url + path, { method });
      assert.equal(response.status, security.length > 0 ? 401 : 200, path);
      const { schema } = responses[response.status].content[response.headers.get("content-type").split(";")[0]];
      const text = await response.text();
      if (!schema) continue;
      const named = components.schemas[schema.$ref.split("/").at(-1)];
      z.fromJSONSchema({ ...named, additionalProperties: !response.ok }).parse(JSON.parse(text));
    }
  });

  await t.step("in its examples", async () => {
    const examples = operations.map((
      { path, requestBody },
    ) => [path, requestBody?.content["application/json"]?.example])
      .filter(([, example]) => example);
    assert.ok(examples.length > 0);
    for (const [path, example] of examples) assert.equal(await statusOf(api.post(path, example)), 200, path);
    assert.equal(await statusOf(api.get("/v1/models", { [components.securitySchemes.apiKey.name]: KEY })), 200);
  });
});

Deno.test("/docs lists every route, loads nothing, and shows a model's name as text", async () => {
  await using api = await serve({ model: "<script>alert(1)</script>" });
  const { paths } = await (await api.get("/openapi.json")).json();
  const page = await (await api.get("/docs")).text();
  for (const path of Object.keys(paths)) assert.ok(page.includes(`<code>${path}</code>`), path);
  assert.doesNotMatch(page, /<script|https?:\/\//);
  assert.match(page, /&lt;script&gt;/);
});
