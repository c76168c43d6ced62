import assert from "node:assert/strict";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { APP, chat, deployScene, MODEL, OTHER_MODEL } from "../../../support/deploying.ts";
import { MODELS } from "../../../support/huggingface/models.ts";
import { eventually } from "../../../support/wait.ts";
import { adapterFiles, modelFiles, writeFolder } from "../../../support/weights.ts";

const fetched = ({ hub }) => hub.requests.filter(({ isFetch }) => isFetch).map(({ path }) => path);
const fetches = ({ modal }) => modal.all("sb");
const filesOn = ({ modal }, volume, folder = "") =>
  readdirSync(join(modal.find("vo", volume).path, folder), { recursive: true, withFileTypes: true })
    .filter((entry) => !entry.isDirectory()).map(({ name }) => name).sort();

/** Keeps the Hub from sending weights, until the function that this returns is called with an answer or with none. */
function holdWeights(hub) {
  const { promise, resolve } = Promise.withResolvers();
  hub.onWeights = () => promise.then((answer) => answer?.());
  return resolve;
}

Deno.test("weights are fetched on a CPU before any GPU starts", async (t) => {
  await using scene = await deployScene({ cached: [] });
  const { modal, hub, user, vllm } = scene;
  const extras = { "README.md": "# Hi", "original/model.safetensors": 9e9, "pytorch_model.bin": 9e9 };
  hub.add("me/tuned", { ...MODELS[MODEL], private: true, files: { ...extras, "chat_template.jinja": "{{ x }}" } });
  hub.add("me/sql", { files: { ...adapterFiles({ r: 20, base: "me/tuned" }), "adapter_model.safetensors": 8e7 } });
  user.env.HF_TOKEN = hub.token;
  const args = ["serve", "deploy", "me/tuned", "--lora", "sql=me/sql", "--gpu", "L40S", "--yes", "--json"];

  await t.step("a repository that is broken fails there", async () => {
    hub.onWeights = () => new Response("something else");
    const { code, stderr } = await user.run(args);
    assert.equal(code, 1);
    assert.match(stderr, /Cannot fetch \S+\.safetensors of me\/\w+: its content does not match its hash/);
    assert.equal(modal.gpuStarts(), 0);
    scene.assertNothingLeft();
  });

  await t.step("only what vLLM loads comes, of one commit, and the start is offline", async () => {
    hub.onWeights = undefined;
    const { stderr, json } = await user.ok(args);
    assert.match(stderr, /A CPU fetches 15.3 GiB of weights before any GPU starts: .* about \$0\.\d\d at most/);
    assert.match(stderr, /15.3 GiB of 15.3 GiB/);
    const commit = hub.commitOf("me/tuned");
    assert.deepEqual(filesOn(scene, "m-gpux-hf-cache", `hub/models--me--tuned/snapshots/${commit}`), [
      "chat_template.jinja",
      "config.json",
      ...[1, 2, 3, 4].map((n) => `model-0000${n}-of-00004.safetensors`),
      "tokenizer.json",
    ]);
    assert.ok(fetched(scene).every((path) => /\/resolve\/[\da-f]{40}\//.test(path)));
    const { task, definition } = fetches(scene).at(-1);
    assert.ok(!task.gpuType && definition.timeoutSecs < 3600 && task.finishedAt <= scene.gpus()[0].enqueuedAt);
    const [{ env }] = vllm.starts();
    assert.equal(env.HF_HUB_OFFLINE, "1");
    assert.equal(Deno.readTextFileSync(join(env.HF_HUB_CACHE, "models--me--tuned/refs/main")), commit);
    assert.equal(json.model, "sql");
  });

  await t.step("they are not fetched again", async () => {
    await user.ok(args);
    assert.equal(fetches(scene).length, 2);
  });

  await t.step("a redeploy fetches while the old version serves, and Ctrl-C ends only the fetch", async () => {
    const release = holdWeights(hub);
    const { url } = (await user.ok(["serve", "status", "--json"])).json;
    const command = user.start(["serve", "deploy", OTHER_MODEL, "--yes", "--no-wait"]);
    await eventually(() => fetched(scene).some((path) => path.startsWith(`/${OTHER_MODEL}`)));
    assert.equal((await chat(url, await scene.key(), "sql")).status, 200);
    const starts = modal.gpuStarts();
    command.kill("SIGINT");
    const { code, stderr } = await command.finished;
    release();
    assert.equal(code, 130);
    assert.match(stderr, /Even with --no-wait[^]*is as it was before/);
    assert.equal(fetches(scene).at(-1).task.result.status, 3);
    assert.equal(modal.gpuStarts(), starts);
    assert.ok(vllm.starts().every(({ args }) => args[1] === "me/tuned"));
  });
});

Deno.test("a draft model comes with its weights, and a model that lends its tokenizer without them", async () => {
  await using scene = await deployScene({ cached: [MODEL] });
  const { hub, vllm } = scene;
  for (const id of ["me/draft", "me/words"]) hub.add(id, MODELS[OTHER_MODEL]);
  const speculation = JSON.stringify({ model: "me/draft", num_speculative_tokens: 3 });
  const vllmArgs = ["--speculative-config", speculation, "--tokenizer", "me/words"];
  await scene.user.ok(["serve", "deploy", MODEL, "--gpu", "H100", "--yes", "--", ...vllmArgs]);
  const filesOf = (name) =>
    filesOn(scene, "m-gpux-hf-cache", `hub/models--me--${name}/snapshots/${hub.commitOf(`me/${name}`)}`);
  assert.ok(filesOf("draft").some((name) => name.endsWith(".safetensors")));
  assert.deepEqual(filesOf("words"), ["config.json", "tokenizer.json"]);
  assert.equal(vllm.starts()[0].env.HF_HUB_OFFLINE, "1");
});

Deno.test("with --no-wait the fetch goes on, and the gate starts no GPU until it is whole", async () => {
  await using scene = await deployScene({ cached: [] });
  const { modal, hub, user, vllm } = scene;
  let release = holdWeights(hub);
  const { url } = await scene.deploy(MODEL, "--no-wait");
  const key = await scene.key();
  const health = async () => await (await fetch(`${url}/health`)).json();

  const refused = chat(url, key);
  await eventually(async () => (await health()).phase === "downloading");
  release(() => new Response(null, { status: 403 }));
  assert.equal((await refused).status, 503);
  assert.match((await user.run(["serve", "warmup"])).stderr, /weights could not be fetched/);
  assert.equal(modal.gpuStarts(), 0);
  await user.ok(["stop", APP, "--yes"]);

  release = holdWeights(hub);
  await scene.deploy(MODEL, "--no-wait");
  const answer = chat(url, key);
  await eventually(async () => (await health()).phase === "downloading");
  assert.equal(modal.gpuStarts(), 0);
  release();
  assert.equal((await answer).status, 200);
  assert.equal(vllm.starts()[0].env.HF_HUB_OFFLINE, "1");
});

Deno.test("your own weights", async (t) => {
  await using scene = await deployScene();
  const { modal, user, vllm } = scene;
  const junk = { "optimizer.pt": "x", "training_args.bin": "x", ".env": "A=b", "checkpoint-5/model.safetensors": "x" };
  await writeFolder(join(user.cwd, "runs/my model"), { ...modelFiles(), ...junk });
  const runs = modal.addVolume("runs").path;
  await writeFolder(join(runs, "sql"), adapterFiles({ r: 24 }));
  await writeFolder(join(runs, "merged"), modelFiles());
  await writeFolder(join(runs, "half"), {
    ...modelFiles(),
    "model.safetensors": modelFiles()["model.safetensors"].slice(0, -1),
  });

  await t.step("half a checkpoint on a Volume is refused before anything is made", async () => {
    const { code, stderr } = await user.run(["serve", "deploy", "volume:runs/half", "--yes"]);
    assert.equal(code, 1);
    assert.match(stderr, /model.safetensors of volume:runs\/half is cut short/);
    assert.equal(modal.all("ap").length, 0);
  });

  await t.step("fit reads a Volume, and leaves room for an adapter", async () => {
    const fit = async (...args) => (await user.ok(["serve", "fit", ...args, "--json"])).json;
    const [merged, alone, adapted] = await Promise.all([fit("volume:runs/merged"), fit(MODEL), fit("volume:runs/sql")]);
    assert.equal(merged.kvBytesPerToken, alone.kvBytesPerToken);
    assert.ok(adapted.weightBytes > alone.weightBytes);
  });

  await t.step("a folder is uploaded without a trainer's leftovers, and served with its adapters", async () => {
    const { url, model } = await scene.deploy("./runs/my model", "--lora", "sql=volume:runs/sql");
    assert.equal(model, "sql");
    assert.deepEqual(filesOn(scene, "m-gpux-weights"), Object.keys(modelFiles()).sort());
    for (const name of ["sql", "my-model"]) assert.equal((await chat(url, await scene.key(), name)).status, 200);
    assert.match(vllm.starts()[0].args.join(" "), /--max-lora-rank 32/);
    assert.equal(fetches(scene).length, 0);
  });

  await t.step("the command that mends a client's needs keeps the adapters whole", async () => {
    await scene.deploy(MODEL, "--lora", "sql=volume:runs/sql", "--context", "4K", "--name", "small", "--no-wait");
    const { stderr } = await user.ok(["serve", "connect", "continue", "--name", "small"]);
    assert.match(stderr, /serve deploy .* --lora sql=volume:runs\/sql --context 8K/);
    assert.doesNotMatch(stderr, /does not keep/);
  });

  await t.step("what it serves cannot be removed, and an earlier upload can", async () => {
    const uploads = modal.find("vo", "m-gpux-weights").path;
    const [served] = readdirSync(uploads);
    await writeFolder(join(uploads, "old-1"), modelFiles());
    const remove = async (place) => (await user.run(["storage", "remove", place, "--yes"])).code;
    const codes = await Promise.all(["runs/sql", `m-gpux-weights/${served}`, "m-gpux-weights/old-1"].map(remove));
    assert.deepEqual(codes, [1, 1, 0]);
    assert.ok(existsSync(join(uploads, served)));
  });

  await t.step("an adapter that is given as the model finds its base", async () => {
    const { json } = await user.ok(["serve", "deploy", "volume:runs/sql", "--dry-run", "--json"]);
    assert.deepEqual([json.plan.model, json.plan.lora, json.plan.lora_rank], [MODEL, ["sql=volume:runs/sql"], 32]);
  });
});
