import assert from "node:assert/strict";
import { join } from "node:path";
import { parseSnapshot } from "../../proxy/formats/snapshot.ts";
import { eventually, freePort } from "../support/wait.ts";
import { readUntil, runProxy, scratchHome, serve, statusOf } from "./harness.ts";

Deno.test("stop lets requests finish, takes no new ones, and saves", async () => {
  await using api = await serve();
  const { promise: resume, resolve } = Promise.withResolvers();
  api.engine.script({ stallAfter: 1, resume });
  const stream = await api.chat({ stream: true });
  const stopped = api.stop({ drainMs: 600_000 });
  assert.match(await statusOf(api.chat()).then(String, () => "refused"), /503|refused/);
  resolve();
  assert.match(await stream.text(), /\[DONE\]\n\n$/);
  await stopped;
  assert.partialDeepStrictEqual(api.home.usage(), [{ requests: 1, promptTokens: 3, completionTokens: 6 }]);
  const snapshot = parseSnapshot(api.home.read("metrics")[0]);
  assert.deepEqual([snapshot.instance, snapshot.stats.total_success, snapshot.stoppedAt], [
    api.instance,
    1,
    snapshot.writtenAt,
  ]);
});

Deno.test("a second stop ends what is left with well-formed errors", async () => {
  await using api = await serve();
  api.engine.script({ stallAfter: 2 }, { wait: new Promise(() => {}) });
  const stream = await api.chat({ stream: true });
  await readUntil(stream, / from/);
  const plain = api.chat();
  await eventually(() => api.engine.running === 2);
  api.stop({ drainMs: 600_000 });
  await api.stop({ drainMs: 0 });
  await readUntil(stream, /^data: {"error":.*"shutting_down"}}\n\n$/);
  await stream.body.cancel();
  assert.equal(await statusOf(plain), 503);
  assert.equal(api.home.usage()[0].completionTokens, 2);
  await eventually(() => api.engine.running === 0);
});

Deno.test("stop does not wait for a model that is still loading", async () => {
  await using home = await scratchHome();
  await using api = await runProxy(home, { upstream: `http://127.0.0.1:${freePort()}` });
  const waiting = api.chat();
  await api.expectStats({ waiting_requests: 1 });
  await api.stop({ drainMs: 600_000 });
  assert.equal((await (await waiting).json()).error.type, "shutting_down");
  assert.equal((await api.ready).status, "loading");
});

Deno.test("a port in use, or a bad configuration, is an error before anything starts", async () => {
  await using api = await serve();
  await assert.rejects(runProxy(api.home, { upstream: api.engine.url }, { port: api.port }), Deno.errors.AddrInUse);
  await assert.rejects(runProxy(api.home, { upstream: "localhost:11434" }), /"engine.upstream" must be an http/);
});

Deno.test("snapshots of more than a week ago are removed", async () => {
  await using api = await serve({ instance: "old" });
  await api.stop();
  await Deno.utime(join(api.home.path, "metrics", "old.json"), 1, 1);
  await using _next = await runProxy(api.home, { upstream: api.engine.url }, { instance: "new" });
  await eventually(() => api.home.read("metrics").map((bytes) => parseSnapshot(bytes).instance).join() === "new");
});
