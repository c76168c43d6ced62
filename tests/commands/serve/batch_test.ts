import assert from "node:assert/strict";
import { progressLine } from "../../../commands/serve/batch/view.ts";
import { chatLine, jsonl, parseJsonl } from "../../lib/serve/batch/support.ts";
import { KEY, serve } from "../../proxy/harness.ts";
import { newUser } from "../../support/cli.ts";
import { deployScene, MODEL } from "../../support/deploying.ts";
import { eventually } from "../../support/wait.ts";

Deno.test("serve batch goes on after a kill, a Ctrl-C and a failed row, and pays for no answer twice", async () => {
  await using proxy = await serve();
  await using user = await newUser({ MGPUX_API_KEY: KEY });
  const { engine } = proxy;
  const ids = Array.from({ length: 40 }, (_, index) => String(index));
  await user.write("in.jsonl", jsonl(ids.map((id) => chatLine(id))));
  const args = ["serve", "batch", "in.jsonl", "--out", "out.jsonl", "--url", proxy.url, "--concurrency", "4", "--json"];
  const written = async () => parseJsonl(await user.read("out.jsonl"));

  async function endAfterTen(signal, rows) {
    const never = { wait: new Promise(() => {}) };
    engine.script(never, ...Array(10).fill({}), never, never, never);
    const batch = user.start(args);
    await eventually(async () => (await written()).length === rows && engine.behaviours.length === 0);
    batch.kill(signal);
    // The proxy has the engine count each abandoned prompt, which would use up a step of the next script.
    await eventually(async () => (await (await fetch(`${proxy.url}/stats`)).json()).inflight_requests === 0);
    await eventually(() => engine.running === 0);
    return await batch.finished;
  }
  await endAfterTen("SIGKILL", 10);
  const interrupted = await endAfterTen("SIGINT", 20);
  assert.deepEqual([interrupted.code, interrupted.json.done], [130, 20]);
  assert.match(interrupted.stderr, /Run the same command again/);

  engine.script({ status: 400, body: { error: { message: "Too long" } } });
  const failing = await user.run(args);
  assert.equal(failing.code, 1);
  assert.partialDeepStrictEqual(failing.json, {
    done: 39,
    failed: 1,
    promptTokens: 38,
    completionTokens: 114,
    usd: null,
  });
  assert.match(failing.stderr, /Line \d+ failed with 400: Too long/);

  assert.partialDeepStrictEqual((await user.ok(args)).json, { done: 40, failed: 0, completionTokens: 6 });
  assert.deepEqual((await written()).map(({ custom_id }) => custom_id), ids);
  assert.equal(engine.served.completionTokens, 40 * 6);
  assert.deepEqual([...Deno.readDirSync(user.cwd)].map(({ name }) => name).sort(), ["in.jsonl", "out.jsonl"]);
});

Deno.test("serve batch wakes a deployment only for rows that it can send, and prices them", async () => {
  await using scene = await deployScene();
  const { user, modal } = scene;
  await scene.deploy(MODEL, "--no-wait");
  const batch = (...args) => user.run(["serve", "batch", ...args]);
  const asking = ["in.csv", "--prompt", "Rate {text}", "--out", "out.csv"];

  await user.write("in.csv", "text,stars\ngood,5\nbad,1,oops\n");
  const faulty = await batch(...asking);
  assert.deepEqual([faulty.code, modal.runningTasks().length], [1, 0]);
  assert.match(faulty.stderr, /line 3 has 3 cells/);

  await user.write("other.jsonl", jsonl([chatLine(1)]));
  const misnamed = await batch("other.jsonl", "--out", "other-out.jsonl");
  assert.match(misnamed.stderr, /has no model "test-model"[^]*--model with one of: Qwen\/Qwen3-8B/);
  assert.equal(scene.vllm.starts().length, 0);
  await assert.rejects(user.read("other-out.jsonl"), Deno.errors.NotFound);

  await user.write("in.csv", "text,stars\ngood,5\nbad,1\n");
  const { stdout, stderr } = await batch(...asking);
  assert.match(stdout, /2 of 2 answered[^]*4 in and 12 out.* a second\nCost .*\$[\d,.]+ per million tokens/, stderr);
  assert.match(stderr, /bills until its idle time is over. `m-gpux stop m-gpux-llm-api`/);

  const { json } = await batch("other.jsonl", "--out", "other-out.jsonl", "--model", MODEL, "--json");
  assert.ok(json.usd >= 0.95 * json.seconds / 3600 && json.usd < 0.1, JSON.stringify(json));
  assert.ok(Math.abs(json.usdPerMillionTokens * 8 / 1e6 / json.usd - 1) < 1e-4);

  await scene.deploy(MODEL, "--daily-cap", "0.000001", "--no-wait");
  const capped = await eventually(async () => {
    const result = await batch("in.csv", "--prompt", "{stars}", "--out", `${crypto.randomUUID()}.csv`);
    return result.code !== 0 && result;
  });
  assert.equal(capped.code, 1);
  assert.match(capped.stderr, /reached its daily cap[^]*00:00 UTC[^]*Run the same command again/);

  await user.ok(["serve", "stop", "--yes"]);
  assert.partialDeepStrictEqual((await batch(...asking, "--json")).json, { done: 2, promptTokens: 0, usd: 0 });
});

Deno.test("progress gives the time and cost left at this run's own rate", () => {
  const tally = { answered: 990, failed: 10, promptTokens: 50_000, completionTokens: 10_000 };
  assert.equal(
    progressLine({ tally, concurrency: 150 }, { total: 100_000, kept: 9000 }, 60, 2),
    "10,000 of 100,000, 10 failed, 1h 30m and $3.00 left, 1,000 tokens/s, 150 at once",
  );
});
