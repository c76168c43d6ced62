import assert from "node:assert/strict";
import { deployScene } from "../support/deploying.ts";
import { REPLY } from "../support/engine.ts";
import { newHub } from "../support/hub.ts";
import { eventually } from "../support/wait.ts";
import { adapterFiles, writeFolder } from "../support/weights.ts";
import { blocksOf, openGuide } from "./support.ts";

Deno.test("the guide to fine-tuning and serving", async () => {
  await using scene = await deployScene();
  const { user } = scene;
  const { follow, assertFinished } = await openGuide(user, "fine-tune.md");
  await user.write("examples.csv", blocksOf("fine-tune.md").find(({ language }) => language === "csv").code);
  // This sandbox has no PyTorch. The guide's own script trains a real model in `test:engine`.
  await writeFolder(`${user.cwd}/trained`, adapterFiles({ base: "Qwen/Qwen3-4B-Instruct-2507", r: 16 }));
  await user.write("train.py", 'import shutil\nshutil.copytree("trained", "out")\n');

  assert.match(await follow("Train"), /^\$1\.3\d an hour[^]*peft/m);
  await follow("Serve it");
  assert.match(scene.vllm.starts()[0].args.join(" "), /triage=/);
  assert.equal((await follow("Compare the two")).split(REPLY.join("")).length, 3);
  assert.match(await user.read("answers.csv"), new RegExp(`message,team,answer[^]*invoice\\?,billing,"?${REPLY[0]}`));
  assert.match(await follow("Stop"), /m-gpux-weights/);
  scene.assertNothingLeft();
  assertFinished();
});

Deno.test("the guide to a night's training", async () => {
  await using hub = await newHub();
  const { follow, assertFinished } = await openGuide(hub.user, "overnight.md");
  const epochAtHome = async () => JSON.parse(await hub.user.read("checkpoint.json")).epoch;

  await follow("Try it for a few cents");
  assert.equal(await epochAtHome(), 1);
  await follow("Start the night's run");
  const log = await follow("Watch it, if you like");
  assert.match(log, /^epoch 2: [^]*^epoch 50: /m);
  assert.doesNotMatch(log, /^epoch 1: /m);
  await eventually(() => hub.modal.runningTasks().length === 0, { what: "the run to end by itself" });
  assert.match(await follow("In the morning"), /Nothing is running/);
  assert.equal(await epochAtHome(), 50);
  hub.assertNothingLeft();
  assertFinished();
});
