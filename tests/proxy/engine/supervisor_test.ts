import assert from "node:assert/strict";
import { parseSnapshot } from "../../../proxy/formats/snapshot.ts";
import { startEngine } from "../../support/engine.ts";
import { eventually } from "../../support/wait.ts";
import { CHAT, fakeVllm, isRunning, readUntil, runProxy, scratchHome, statusOf } from "../harness.ts";

const allEnded = (vllm) =>
  eventually(() => vllm.starts().every(({ pid, workerPid }) => !isRunning(pid) && !isRunning(workerPid)));

Deno.test("the proxy listens while the engine loads, shows the phase, and holds the first request", async () => {
  await using home = await scratchHome();
  const vllm = await fakeVllm(home, { held: true });
  await using api = await runProxy(home, { ...vllm.engine, env: { HF_HOME: "/models" } });
  const answer = api.openai.chat.completions.create(CHAT);
  await eventually(async () => (await api.health()).phase === "loading weights");
  await api.expectStats({ status: "loading", waiting_requests: 1 });
  await eventually(() => parseSnapshot(home.read("metrics")[0]).health.phase === "loading weights");

  vllm.configure({});
  assert.equal((await answer).usage.completion_tokens, 6);
  assert.deepEqual(await api.ready, { status: "ready" });
  assert.deepEqual(api.states.slice(0, 3).map(({ phase }) => phase), ["starting", "downloading", "loading weights"]);
  assert.match(api.log[0], /^\(EngineCore pid=\d+\) INFO Resolved architecture/);
  assert.partialDeepStrictEqual(vllm.starts()[0].env, { HF_HOME: "/models", PYTHONUNBUFFERED: "1" });

  await api.stop();
  await allEnded(vllm);
});

Deno.test("a failure at start-up is named with its fix, told to waiting requests, and not retried", async (t) => {
  const cases = [
    [{ fail: "gated" }, [], "gated_model", /set HF_TOKEN/],
    [{ fail: "oom" }, [], "out_of_memory", /larger GPU/],
    [{ fail: "context" }, [], "context_too_long", /--context 26192/],
    [{ fail: "unknown" }, [], "exited", /exited with code 1/, /ZeroDivisionError/],
    [{}, ["--swap-space", "4"], "bad_flag", /Correct or remove it/, /--swap-space/],
  ];
  for (const [settings, args, kind, advice, detail = /./] of cases) {
    await t.step(kind, async () => {
      await using home = await scratchHome();
      const vllm = await fakeVllm(home, settings, args);
      await using api = await runProxy(home, vllm.engine);
      const response = await api.chat();
      assert.deepEqual([response.status, response.headers.get("x-should-retry")], [503, "false"]);
      assert.match((await response.json()).error.message, advice);

      const failure = await api.failed;
      assert.equal(failure.kind, kind);
      assert.match(failure.detail, detail);
      const { cause, fix } = failure;
      assert.deepEqual((await api.health()).failure, { kind, cause, fix });
      assert.deepEqual([(await api.health()).restarts, api.states.at(-1).status], [0, "failed"]);
      await allEnded(vllm);
    });
  }
});

Deno.test("a crash is restarted, requests ride through it, and the old worker is gone first", async () => {
  await using home = await scratchHome();
  const vllm = await fakeVllm(home);
  await using api = await runProxy(home, vllm.engine, { timings: { retryDelayMs: 500 } });
  const stream = await api.chat({ stream: true }, { headers: { "x-engine-script": '{"stallAfter":1}' } });
  await readUntil(stream, /Hello/);

  vllm.configure({ held: true });
  const [first] = vllm.starts();
  Deno.kill(first.pid, "SIGKILL");
  const answer = statusOf(api.chat());
  await readUntil(stream, /"error"/);
  await stream.body.cancel();
  await eventually(() => vllm.starts().length === 2);
  assert.equal(isRunning(first.workerPid), false);
  assert.partialDeepStrictEqual(await api.health(), { status: "loading", restarts: 1 });

  vllm.configure({});
  assert.equal(await answer, 200);
  assert.match(api.notices[0], /ended by SIGKILL\. Restart 1 of 5/);
});

Deno.test("restarts back off and come to an end", async () => {
  await using home = await scratchHome();
  const vllm = await fakeVllm(home);
  await using api = await runProxy(home, vllm.engine, { limits: { maxRestarts: 2 } });
  await api.ready;
  vllm.configure({ fail: "oom" });
  Deno.kill(vllm.starts()[0].pid, "SIGKILL");
  assert.partialDeepStrictEqual(await api.failed, {
    kind: "crash_loop",
    cause: "The GPU ran out of memory, and 2 restarts did not help",
  });
  assert.deepEqual(api.notices.map((notice) => notice.split(" follows in ")[1]), ["0.01 s.", "0.02 s."]);
  assert.equal(vllm.starts().length, 3);
});

Deno.test("crashes that are far apart do not add up", async () => {
  await using home = await scratchHome();
  const vllm = await fakeVllm(home);
  await using api = await runProxy(home, vllm.engine, { limits: { maxRestarts: 1 }, timings: { stableAfterMs: 0 } });
  for (let restarts = 0; restarts < 3; restarts++) {
    await eventually(async () =>
      assert.partialDeepStrictEqual(await api.health(), { status: "ready", restarts }) ?? true
    );
    Deno.kill(vllm.starts()[restarts].pid, "SIGKILL");
  }
});

Deno.test("an engine that ignores SIGTERM, or never finishes loading, is killed", async () => {
  await using home = await scratchHome();
  const vllm = await fakeVllm(home, { ignoreSigterm: true });
  await using stubborn = await runProxy(home, vllm.engine, { timings: { killAfterMs: 50 } });
  await stubborn.ready;
  await stubborn.stop();
  await allEnded(vllm);

  vllm.configure({ held: true });
  await using slow = await runProxy(home, vllm.engine, { timings: { startTimeoutMs: 300 } });
  assert.equal((await slow.failed).kind, "start_timeout");
  await allEnded(vllm);
});

Deno.test("a missing program, and a port that another server holds, are failures with a fix", async () => {
  await using home = await scratchHome();
  const { engine } = await fakeVllm(home);
  await using missing = await runProxy(home, { ...engine, command: [`${home.path}/no-such-vllm`] });
  assert.match((await missing.failed).fix, /on PATH/);

  await using stranger = await startEngine();
  await using blocked = await runProxy(home, { ...engine, url: stranger.url });
  assert.equal((await blocked.failed).kind, "port_in_use");
  assert.equal(await statusOf(blocked.chat()), 503);
  assert.deepEqual(stranger.requests, []);
});
