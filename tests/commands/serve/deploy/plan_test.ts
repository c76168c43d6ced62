import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { APP, deployScene, MODEL } from "../../../support/deploying.ts";
import { inTerminal, KEYS } from "../../../support/terminal.ts";

Deno.test("serve deploy without a terminal", async (t) => {
  await using scene = await deployScene({ engine: false });
  const { modal, user, hub } = scene;
  const dryRun = async (...args) => (await user.ok(["serve", "deploy", "--dry-run", "--json", ...args])).json;

  await t.step("a dry run prints a plan that --plan reads, and changes nothing", async () => {
    const { stdout, stderr } = await user.ok(["serve", "deploy", MODEL, "--dry-run", "--max-containers", "3"]);
    assert.match(stderr, /L4 is the cheapest that fits[^]*\$1\.05 an hour[^]*up to 3 containers run, for \$3\.16/);
    await user.write("saved.toml", `\ufeff${stdout.replaceAll("\n", "\r\n")}`);
    const { app, plan } = await dryRun("--plan", "saved.toml", "--name", "b");
    assert.deepEqual([app, plan.model, plan.gpu, plan.max_containers], ["m-gpux-b", MODEL, "L4", 3]);
    assert.deepEqual([modal.calls.length, existsSync(user.mgpuxHome)], [0, false]);
  });

  await t.step("a base model gets a chat template, from the one look at the Hub", async () => {
    assert.ok((await dryRun("https://huggingface.co/distilbert/distilgpt2")).command.includes("--chat-template"));
    assert.equal(hub.requests.filter(({ path }) => path === "/api/models/distilbert/distilgpt2").length, 1);
  });

  await t.step("another model does not inherit that template from its plan", async () => {
    await user.write("base.toml", (await user.ok(["serve", "deploy", "distilbert/distilgpt2", "--dry-run"])).stdout);
    assert.deepEqual((await dryRun(MODEL, "--plan", "base.toml", "--gpu", "L4")).plan.vllm_args, []);
  });

  await t.step("what is wrong is refused before anything is made", async () => {
    const cases = [
      [[], 2, /no model to deploy/],
      [[MODEL], 2, /Add --yes/],
      [[MODEL, "--yes", "--idle", "2h"], 2, /"idle" is invalid.*2s to 20m/],
      [[MODEL, "--yes", "--", "--api_key=abc"], 2, /cannot pass --api-key/],
      [[MODEL, "--yes", "--no-gate", "--monthly-cap", "9"], 2, /cap without a gate/],
      [[MODEL, "--yes", "--no-gate", "--direct"], 2, /contradicts --direct/],
      [[MODEL, "--yes", "--daily-cap", "0"], 2, /not an amount of dollars/],
      [[MODEL, "--dry-run", "--export", "x"], 2, /Give one of them/],
      [["Qwen/Qwen3-8b-typo", "--yes"], 1, /is not on Hugging Face/],
      [["meta-llama/Llama-3.1-8B-Instruct", "--yes"], 1, /HF_TOKEN/],
      [[MODEL, "--gpu", "T4", "--yes"], 1, /add --force/],
    ];
    for (const [args, expected, message] of cases) {
      const { code, stderr } = await user.run(["serve", "deploy", ...args]);
      assert.equal(code, expected, stderr);
      assert.match(stderr, message);
    }
    assert.deepEqual([modal.all("ap"), modal.all("vo").map(({ name }) => name)], [[], ["m-gpux-hf-cache"]]);
  });

  await t.step("with the Hub out of reach a preset has its GPU, and another model needs --gpu", async () => {
    const offline = { env: { HF_ENDPOINT: "http://127.0.0.1:1" } };
    assert.match((await user.ok(["serve", "deploy", MODEL, "--dry-run"], offline)).stdout, /gpu = "L4"/);
    assert.match((await user.run(["serve", "deploy", "acme/model", "--dry-run"], offline)).stderr, /Pass --gpu/);
  });

  await t.step("--no-wait deploys the documented settings at Modal's prices, and starts no GPU", async () => {
    modal.rates.gpu_hour_cost_t4 = "1.00";
    const result = await scene.deploy(MODEL, "--gpu", "T4", "--force", "--no-wait", "--no-gate");
    assert.deepEqual([result.app, result.ready, result.usdPerHour], [APP, false, 1.2546]);
    const { autoscalerSettings: scaling, timeoutSecs, maxConcurrentInputs, volumeMounts, secretIds } = scene
      .definition();
    assert.deepEqual(
      [scaling.minContainers, scaling.maxContainers, scaling.scaledownWindow, timeoutSecs, maxConcurrentInputs],
      [0, 1, 300, 86_400, 200],
    );
    assert.deepEqual(
      volumeMounts.map(({ volumeId, mountPath }) => [modal.get(scene.app(), "vo", volumeId).name, mountPath]),
      [
        ["m-gpux-hf-cache", "/root/.cache/huggingface"],
        ["m-gpux-vllm-cache", "/root/.cache/vllm"],
        ["m-gpux-state", "/state"],
      ],
    );
    assert.deepEqual([secretIds, modal.all("ta"), modal.functionOf(scene.app()).requests], [[], [], 0]);
  });

  await t.step("keeping a GPU warm past the budget warns", async () => {
    await user.ok(["billing", "budget", "30"]);
    modal.spend({ app: scene.app(), usd: 31 });
    const args = ["serve", "deploy", MODEL, "--keep-warm", "--no-wait", "--yes"];
    const { stderr } = await user.ok(args, { env: { HF_TOKEN: hub.token } });
    assert.match(stderr, /a month[^]*HF_TOKEN as a Modal secret[^]*would pass the monthly budget.*end of the month/);
  });
});

Deno.test("the wizard asks, shows the plan, lets it be edited, and launches what it shows", async () => {
  await using scene = await deployScene();
  const { user } = scene;
  // The first edit is invalid. The second corrects it, which works only on the text that the first left.
  const editor = await user.install(
    "edit",
    `#!/bin/sh\nif grep -q '"9h"' "$1"; then from=9h to=2m; else from=5m to=9h; fi\n` +
      `sed "s/\\"$from\\"/\\"$to\\"/" "$1" > "$1.new" && mv "$1.new" "$1"\n`,
  );
  const terminal = await inTerminal(user, ["serve", "deploy"], { env: { EDITOR: editor } });

  await terminal.waitFor(/Qwen\/Qwen3-8B +from \$0\.96\/h/);
  await terminal.answer(/Which model/, KEYS.up + KEYS.enter);
  await terminal.answer(/Its id/, `Qwen/nope${KEYS.enter}`);
  await terminal.waitFor(/is not on Hugging Face/);
  await terminal.answer(/Which model/);
  await terminal.waitFor(/● L4 +\$1\.05\/h +up to [\d,]+ tokens/);
  await terminal.answer(/Which GPU/, KEYS.up + KEYS.enter);
  await terminal.answer(/Type and count/, `T4${KEYS.enter}`);
  await terminal.waitFor(/cannot start on T4/);
  await terminal.answer(/Which GPU/);
  await terminal.answer(/How many tokens/, `40000${KEYS.enter}`);
  await terminal.waitFor(/cannot start on L4/);
  await terminal.answer(/How many tokens/, `8K${KEYS.enter}`);
  await terminal.waitFor(/about \$770 a month/);
  await terminal.answer(/Keep a GPU warm/);
  await terminal.answer(/Cap what it may cost/, KEYS.down + KEYS.enter);
  await terminal.answer(/How many dollars/, `$7.50${KEYS.enter}`);
  await terminal.answer(/What next/, KEYS.down + KEYS.enter);
  await terminal.waitFor(/"idle" is invalid/);
  await terminal.answer(/Return to the editor/);
  await terminal.answer(/What next/, KEYS.down.repeat(3) + KEYS.enter);
  await terminal.waitFor(/"scaledown_window": 120/);
  assert.deepEqual(scene.modal.all("ap"), []);
  await terminal.answer(/What next/);

  const { code, screen } = await terminal.finish();
  assert.equal(code, 0, screen);
  assert.match(screen, /API key +sk-mgpux-\w{48}/);
  assert.equal(scene.definition().autoscalerSettings.scaledownWindow, 120);
  assert.equal(Number(scene.app().tags["m-gpux.daily-cap"]), 7.5);
  assert.match(scene.vllm.starts()[0].args.join(" "), /^serve Qwen\/Qwen3-8B .*--max-model-len 8192/);
});

Deno.test("the wizard does not ask what the GPU or a flag has settled", async () => {
  await using scene = await deployScene({ engine: false });
  const terminal = await inTerminal(scene.user, ["serve", "deploy", "--gpu", "H100", "--idle", "10m", "--dry-run"]);
  await terminal.answer(/Which model/);
  await terminal.answer(/Cap what it may cost/);
  const { code, screen } = await terminal.finish();
  assert.equal(code, 0, screen);
  assert.match(screen, /context = "auto"[^]*keep_warm = false/);
});
