import assert from "node:assert/strict";
import { readVllmFlags } from "../../../lib/models/fit/vllm_flags.ts";
import { baseOf, readAdapter } from "../../../lib/models/metadata/adapter.ts";
import { findFlaw, loadedFiles, readCheckpoint } from "../../../lib/models/metadata/checkpoint.ts";
import { openFolder } from "../../../lib/models/metadata/folder.ts";
import { SERVE_PLAN } from "../../../lib/serve/plan/plan.ts";
import { modelNames, vllmCommand } from "../../../lib/serve/plan/vllm.ts";
import { adapterFiles, modelFiles, writeFolder } from "../../support/weights.ts";

const WEIGHTS = modelFiles()["model.safetensors"];

async function inFolder(files, read) {
  const folder = await writeFolder(await Deno.makeTempDir(), files);
  try {
    return await read(await openFolder(folder, "./out"));
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

Deno.test("of several copies of the weights, the one that vLLM would choose is taken", async () => {
  const loaded = (names, ...args) =>
    inFolder(
      Object.fromEntries(names.split(" ").map((name) => [name, WEIGHTS])),
      async (source) => loadedFiles(await readCheckpoint(source), readVllmFlags(args)).join(" "),
    );
  const mistral = "consolidated.safetensors model.safetensors params.json tekken.json";
  assert.equal(await loaded(mistral), "consolidated.safetensors params.json tekken.json");
  assert.equal(await loaded(mistral, "--load-format", "hf"), "model.safetensors params.json tekken.json");
  assert.equal(await loaded("pytorch_model.bin tf_model.h5 training_args.bin x.png"), "pytorch_model.bin");
  assert.equal(await loaded("optimizer.pt trainer_state.json .netrc credentials.json"), "");
  assert.equal(
    await loaded("model.safetensors 1_Pooling/config.json 2_Dense/model.safetensors 2_Dense/pytorch_model.bin"),
    "1_Pooling/config.json 2_Dense/model.safetensors model.safetensors",
  );
});

Deno.test("a checkpoint that vLLM would fail on is found out", async () => {
  const flawOf = (changes, ...args) =>
    inFolder({ ...modelFiles(), ...changes }, readCheckpoint)
      .then((checkpoint) => findFlaw(checkpoint, readVllmFlags(args))?.message, ({ message }) => message);
  const without = { "model.safetensors": undefined };
  assert.equal(await flawOf({}), undefined);
  assert.match(await flawOf({ "tokenizer.json": undefined, "tokenizer_config.json": "{}" }), /no tokenizer files/);
  assert.equal(await flawOf({ "tokenizer.json": undefined }, "--tokenizer", "a/b"), undefined);
  assert.match(await flawOf(without), /no weight files/);
  assert.match(await flawOf({ ...without, "model-00002-of-00002.safetensors": WEIGHTS }), /only 1 of its 2/);
  assert.match(await flawOf({ ...without, "pytorch_model.bin": "" }), /cut short/);
  for (let length = 0; length < WEIGHTS.length; length += 13) {
    assert.match(await flawOf({ "model.safetensors": WEIGHTS.subarray(0, length) }), /cut short|not a safetensors/);
  }
});

Deno.test("an adapter gives its rank and its base, or says why it cannot be served", async () => {
  const read = (config, changes) => inFolder({ ...adapterFiles(config), ...changes }, readAdapter);
  assert.equal((await read({ r: 4 })).rank, 8);
  assert.equal((await read({ r: 16, rank_pattern: { q_proj: 65 }, use_dora: false })).rank, 128);
  assert.equal(baseOf(await read({ base: "/root/.cache/huggingface/hub/models--a--b-c/snapshots/12/" })), "a/b-c");
  await assert.rejects(read({ base: "/content/base" }).then(baseOf), /trained on "\/content\/base"/);
  await assert.rejects(read({}, { "adapter_model.safetensors": undefined }), /no weight files/);
  await assert.rejects(inFolder(modelFiles(), readAdapter), /not a LoRA adapter/);
  const refused = {
    r: 513,
    use_dora: true,
    peft_type: "IA3",
    modules_to_save: ["lm_head"],
    init_lora_weights: "pissa",
  };
  for (const [field, value] of Object.entries(refused)) await assert.rejects(read({ [field]: value }), /cannot serve/);
});

Deno.test("adapters reach vLLM under their names, whatever their paths hold", () => {
  const planWith = (...lora) => SERVE_PLAN.validate({ model: "volume:v/a b/", gpu: "L4", lora, lora_rank: 64 }, "it");
  const plan = planWith(" a = volume:v/x=1,y ", "b=https://huggingface.co/me/b");
  const command = vllmCommand(plan);
  assert.deepEqual([command[2], ...modelNames(plan)], ["/weights/v/a b", "a", "b", "a-b"]);
  assert.ok(command.join(" ").includes('--lora-modules {"name":"a","path":"/weights/v/x=1,y"} b=me/b --enable-lora'));
  for (const lora of [["me/b"], ["a="], ["-a=me/b"], ["a=me/b", "a=me/c"], ["a=volume:v/../w"]]) {
    assert.throws(() => planWith(...lora), /"lora" is invalid/);
  }
});
