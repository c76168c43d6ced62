import assert from "node:assert/strict";
import { newUser } from "../../support/cli.ts";
import { startHub } from "../../support/huggingface.ts";
import { MODELS } from "../../support/huggingface/models.ts";
import { inTerminal } from "../../support/terminal.ts";

Deno.test("serve fit", async (t) => {
  await using hub = startHub();
  await using user = await newUser({ ...hub.env, HF_TOKEN: `${hub.token}\n` });
  const fit = (line, options) => user.run(["serve", "fit", ...line.split(" ")], options);

  await t.step("names the cheapest GPU, with no Modal account", async () => {
    const { code, json } = await fit("Qwen/Qwen3-8B --json");
    assert.deepEqual([code, json.fits, json.cheapest, json.usdPerHour, json.requests], [0, true, "L4", 1.0546, 3]);
    assert.deepEqual([json.context, json.maxContext, json.kvBytesPerToken], [8192, 25_536, 147_456]);
    assert.deepEqual(json.gpus.slice(0, 4).map(({ gpu }) => gpu), ["L4", "A10", "T4:2", "L40S"]);
  });

  await t.step("answers about one GPU, context and set of vLLM arguments", async () => {
    const { json } = await fit("Qwen/Qwen3-8B --gpu l4 --context 32K --json");
    assert.deepEqual([json.fits, json.maxContext, json.cheapest], [false, 25_536, "L4:2"]);
    assert.equal((await fit("Qwen/Qwen3-8B --gpu L4 --context 32K --json -- --kv-cache-dtype fp8")).json.fits, true);
  });

  await t.step("a 70B model does not fit one H100, and the command offered instead has the price quoted", async () => {
    const { stdout } = await fit("meta-llama/Llama-3.3-70B-Instruct --gpu H100");
    assert.match(stdout, /cannot start on H100 .* the weights alone take 131.4 GiB/);
    const { json } = await user.ok([...stdout.match(/m-gpux (serve deploy .*)/)[1].split(" "), "--dry-run", "--json"]);
    assert.equal(json.plan.gpu, "A100-80GB:2");
    assert.ok(stdout.includes(`--gpu A100-80GB:2 ($${json.usdPerHour.toFixed(2)} an hour)`), stdout);
  });

  await t.step("a context past the model's own fits nowhere", async () => {
    const { json } = await fit("Qwen/Qwen3-8B --context 1M --json");
    assert.deepEqual([json.fits, json.cheapest, json.maxContext], [false, null, 40_960]);
    assert.match(
      (await fit("Qwen/Qwen3-8B --context 1M")).stdout,
      /at most 40,960 tokens.\nUse --context 40960 or less/,
    );
  });

  await t.step("an unknown shape gets no verdict", async () => {
    const { code, json } = await fit("nvidia/Llama-3_3-Nemotron-Super-49B-v1 --json");
    assert.deepEqual([code, json.fits, json.maxContext, json.cheapest], [1, null, null, null]);
  });

  await t.step("a draft model adds its weights and its cache", async () => {
    const line = "Qwen/Qwen3-8B --gpu L40S --json";
    const [alone, helped] = await Promise.all([
      fit(line),
      fit(`${line} -- --spec-model Qwen/Qwen3-0.6B --spec-tokens 4`),
    ]);
    assert.equal(((helped.json.weightBytes - alone.json.weightBytes) / 2 ** 30).toFixed(1), "1.4");
    assert.equal(helped.json.kvBytesPerToken, (36 + 28) * 4096);
  });

  await t.step("a folder needs no Hub, and a missing one is not looked for there", async () => {
    await user.write("my-model/config.json", JSON.stringify(MODELS["Qwen/Qwen3-8B"].config));
    await Deno.truncate(await user.write("my-model/pytorch_model.bin", ""), 2 ** 20);
    const before = hub.requests.length;
    assert.equal((await fit("my-model --json")).json.cheapest, "T4");
    assert.match((await fit("./my-modle")).stderr, /is not a folder/);
    assert.equal(hub.requests.length, before);
  });

  await t.step("the table fits 80 columns uncut", async () => {
    const { screen } = await (await inTerminal(user, ["serve", "fit", "Qwen/Qwen3-14B"], { columns: 80 })).finish();
    assert.match(screen, /L4:2 +yes +\$1.95 +13.8 +2.5 +4.0 +40,960 +6\n/);
    assert.deepEqual(screen.split("\n").filter((line) => line.length > 80 || line.includes("…")), []);
  });

  await t.step("a narrower terminal loses the sizes, not the GPUs' names", async () => {
    const { screen } = await (await inTerminal(user, ["serve", "fit", "Qwen/Qwen3-14B"], { columns: 50 })).finish();
    assert.match(screen, /\nRTX-PRO-6000 +yes +\$3.38 +40,960 +\d+\n/);
  });
});
