import assert from "node:assert/strict";
import { chat, deployScene, MODEL } from "../../../support/deploying.ts";
import { eventually } from "../../../support/wait.ts";

Deno.test("a start is timed, and the next one is told how long is left", async () => {
  await using scene = await deployScene({ engine: { loadMs: 1500 } });
  const { modal, user, vllm } = scene;
  await scene.deploy(MODEL);
  const [{ args, env }] = vllm.starts();
  assert.match(args.join(" "), /--safetensors-load-strategy prefetch --max-cudagraph-capture-size 152/);
  assert.ok(env.TRITON_CACHE_DIR.endsWith("/root/.cache/vllm/triton") && !env.VLLM_SERVER_DEV_MODE);

  await modal.scaleToZero(scene.app(), "Engine");
  const { phases, seconds, usd } = (await user.ok(["serve", "status", "--json"])).json.lastStart;
  assert.ok(phases.weights > 0 && phases.container > 0 && phases.imports > 0, JSON.stringify(phases));
  assert.ok(Math.abs(Object.values(phases).reduce((sum, each) => sum + each) - seconds) < 0.1);
  assert.ok(usd > 0 && usd < seconds / 3600 * 1.1);
  assert.match((await user.ok(["serve", "dashboard", "--once"])).stdout, /Last start: \d.*\$0\.\d+: \w+ \d/);

  vllm.configure({ held: true });
  const warmup = user.start(["serve", "warmup"]);
  await warmup.waitFor(/loading weights \(about \d.* left/);
  vllm.configure({});
  assert.equal((await warmup.finished).code, 0);
});

Deno.test("with --snapshot", async (t) => {
  await using scene = await deployScene();
  const { modal, user, vllm } = scene;
  const paths = () => vllm.controls().map(({ url }) => url);
  const { url } = await scene.deploy(MODEL, "--snapshot");
  const key = await scene.key();

  await t.step("vLLM sleeps before the checkpoint, and the restored container serves on with it", async () => {
    assert.deepEqual([paths(), vllm.starts().length], [["/sleep?level=1", "/wake_up", "/collective_rpc"], 1]);
    assert.ok(scene.gpus()[0].restoredAt && !vllm.starts()[0].env.VLLM_CACHE_ROOT.includes("/.cache/"));
    await eventually(async () => {
      const { containers: [{ id, state }] } = (await user.ok(["serve", "status", "--json"])).json;
      return id === scene.gpus()[0].id && state === "ready";
    });
  });

  await t.step("its control routes cannot be reached", async () => {
    for (const path of ["/sleep", "/wake_up", "/collective_rpc", "/v1/../sleep"]) {
      const response = await fetch(url + path, {
        method: "POST",
        headers: { authorization: `Bearer ${key}` },
        body: "{}",
      });
      assert.match(await response.text(), /No such route/);
    }
    assert.equal(paths().length, 3);
  });

  await t.step("a restored engine that crashes is started again", async () => {
    Deno.kill(vllm.starts()[0].pid, "SIGKILL");
    assert.deepEqual([(await chat(url, key)).status, vllm.starts().length], [200, 2]);
  });

  await t.step("one that will not wake gives way to a plain start", async () => {
    await modal.scaleToZero(scene.app(), "Engine");
    vllm.configure({ cannotWake: true });
    assert.deepEqual([(await chat(url, key)).status, vllm.starts().length], [200, 4]);
  });

  await t.step("and so does a restore that Modal itself fails", async () => {
    await modal.scaleToZero(scene.app(), "Engine");
    modal.gpuRestoreFails = true;
    assert.equal((await user.ok(["serve", "warmup", "--json"])).json.answered, true);
    assert.deepEqual([scene.gpus()[0].restoredAt, vllm.starts().length], [undefined, 6]);
  });
});

Deno.test("a plan says what each way of starting costs, and refuses what cannot work", async () => {
  await using scene = await deployScene({ engine: false });
  const plan = (...flags) => scene.user.run(["serve", "deploy", MODEL, "--dry-run", ...flags]);
  const { json: { command, plan: { memory_gib } } } = await plan("--fast-start", "--json");
  assert.match(command.join(" "), /prefetch --optimization-level 0 --enable-auto/);
  assert.equal(memory_gib, 20);
  assert.match((await plan("--fast-start", "--snapshot")).stderr, /replies are slower[^]*never been run on a GPU/);
  assert.match((await plan("--snapshot", "--gpu", "L4:2")).stderr, /only one GPU/);
  assert.match((await plan("--snapshot", "--no-gate")).stderr, /without a gate/);
  const own = await plan("--json", "--", "--max-num-seqs", "20", "--load-format", "auto");
  assert.match(own.json.command.join(" "), /access-log --max-cudagraph-capture-size 24 /);
});
