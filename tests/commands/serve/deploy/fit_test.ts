import assert from "node:assert/strict";
import { newUser } from "../../../support/cli.ts";
import { startHub } from "../../../support/huggingface.ts";

Deno.test("the fit check before a deployment", async (t) => {
  await using hub = startHub();
  await using user = await newUser(hub.env);
  const plan = (line) => user.run(["serve", "deploy", "--dry-run", "--json", ...line.split(" ")]);
  async function assertOutcome(line, code, pattern) {
    const result = await plan(line);
    assert.match(result.stderr, pattern);
    assert.equal(result.code, code, line);
    return result;
  }

  await t.step("proposes the cheapest fit, and reads the config once", async () => {
    assert.equal((await plan("Qwen/Qwen3-14B")).json.plan.gpu, "L4:2");
    assert.equal(hub.requests.filter(({ path }) => path.endsWith("/config.json")).length, 1);
    await assertOutcome("Qwen/Qwen3-14B --context 1M", 1, /cannot start on any GPU/);
  });

  await t.step("refuses what cannot start, unless forced, with advice that works", async () => {
    const line = "Qwen/Qwen3-8B --gpu L4 --context 32K";
    const { stderr } = await assertOutcome(line, 1, /cannot start on L4[^]*--gpu L4:2[^]*--force/);
    await assertOutcome(`${line} --force`, 0, /Going on because of --force/);
    await assertOutcome(`Qwen/Qwen3-8B --gpu L4 ${stderr.match(/--context \d+/)[0]}`, 0, /^$/);
    await assertOutcome("Qwen/Qwen3-14B --gpu L4", 1, /the weights alone/);
  });

  await t.step("warns near the line", async () => {
    await assertOutcome("Qwen/Qwen3-8B --gpu L4 --context 24K", 0, /only just fits/);
    await assertOutcome("Qwen/Qwen3-8B --gpu L4 --context 28K", 0, /probably does not fit/);
    await assertOutcome("Qwen/Qwen3-8B --gpu L4 -- --gpu-memory-utilization 0.76", 0, /little room for a context/);
  });

  await t.step("catches a mistyped, gated or GGUF-only model", async () => {
    await assertOutcome("Qwen/Qwen3-8C --gpu L4", 1, /not on Hugging Face, or is private/);
    await assertOutcome("meta-llama/Llama-3.1-8B-Instruct", 1, /is gated/);
    await assertOutcome("Qwen/Qwen3-8B-GGUF --gpu L4", 1, /only GGUF/);
  });

  await t.step("lets an unknown shape pass if its weights fit", async () => {
    await assertOutcome("ai21labs/Jamba-v0.1 --gpu H200", 0, /Cannot tell whether/);
    await assertOutcome("ai21labs/Jamba-v0.1 --gpu H100", 1, /the weights alone take 96.1 GiB/);
  });

  await t.step("warns once and goes on when the Hub is down", async () => {
    hub.intercept = () => new Response("", { status: 502 });
    const { stderr, json } = await assertOutcome("Qwen/Qwen3-8B", 0, /status 502/);
    assert.deepEqual([stderr.match(/without the fit check/g).length, json.plan.gpu], [1, "L4"]);
  });
});
