import assert from "node:assert/strict";
import { startEngine } from "../../support/engine.ts";
import { eventually } from "../../support/wait.ts";
import { runProxy, scratchHome, serve, statusOf } from "../harness.ts";

Deno.test("an upstream that wants a key, or has no /v1/models, fails with a fix", async () => {
  await using home = await scratchHome();
  await using engine = await startEngine({ apiKey: "its-own" });
  await using keyless = await runProxy(home, { upstream: engine.url });
  assert.equal((await keyless.failed).kind, "upstream_refused");

  await using lost = await runProxy(home, { upstream: `${engine.url.replace("//", "//me:secret@")}/elsewhere` });
  assert.partialDeepStrictEqual(await lost.failed, {
    kind: "upstream_not_compatible",
    detail: `${engine.url}/elsewhere`,
  });
  assert.equal(engine.requests[0].headers.authorization, `Basic ${btoa("me:secret")}`);
});

Deno.test("an upstream that goes away gives 502 and shows in /health until it is back", async () => {
  await using api = await serve();
  await api.engine.stop();
  assert.equal(await statusOf(api.chat()), 502);
  await eventually(async () => (await api.health()).phase === "connecting");
  assert.equal(await statusOf(api.chat()), 502);

  await using _again = await startEngine({ port: api.engine.port });
  await eventually(async () => (await api.health()).vllm_ready);
  assert.equal(await statusOf(api.chat()), 200);
});
