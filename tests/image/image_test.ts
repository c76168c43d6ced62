import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { VLLM_VERSION } from "../../lib/models/vllm_version.ts";
import { ENGINE_IMAGE, GATE_IMAGE } from "../../lib/serve/deploy/image.ts";
import { LOCKED_PACKAGES } from "../../lib/serve/deploy/image_lock.ts";
import { deployScene, MODEL, statusFor } from "../support/deploying.ts";
import { cleanPython, commandsOf, mountRuntime } from "./build.ts";

/** The kernels are several gigabytes more, from FlashInfer's own site and no package index. */
const FETCHES_KERNELS = Deno.env.get("MGPUX_FETCH_KERNELS") === "1";

const lastLine = (text) => text.split("\n").at(-1);

Deno.test("the images, built from their own install lines", async (t) => {
  await using engine = await cleanPython();
  await using gate = await cleanPython();
  const [kernels] = commandsOf(ENGINE_IMAGE.layers.at(-1));
  for (const command of GATE_IMAGE.layers.flatMap(commandsOf)) await gate.ok(command);
  for (const command of ENGINE_IMAGE.layers.slice(0, -1).flatMap(commandsOf)) await engine.ok(command);

  await t.step("hold the locked packages and no others, and these fit together", async () => {
    const installed = (await engine.ok("uv pip freeze --python python --no-cache")).split("\n");
    assert.deepEqual(installed.filter((pin) => !/^(pip|uv)==/.test(pin)).sort(), LOCKED_PACKAGES.toSorted());
    await engine.ok("uv pip check --python python --no-cache");
  });

  await t.step("ask for the kernels of the right CUDA with no GPU, and fail if they cannot be had", async () => {
    const version = LOCKED_PACKAGES.find((pin) => pin.startsWith("flashinfer-python==")).split("==")[1];
    const cuda = lastLine(await engine.ok("python -c 'import torch; print(torch.version.cuda)'")).replace(".", "");
    const planned = await engine.ok(`${kernels} --dry-run`);
    for (const wheel of [`cubin==${version}`, `jit-cache==${version}+cu${cuda}`]) {
      assert.ok(planned.includes(`flashinfer-${wheel}`), planned);
    }
    const { code, log } = await engine.run(kernels, { PIP_NO_INDEX: "1" });
    assert.notEqual(code, 0);
    assert.match(log, /kernel wheel installs failed/);
  });

  if (FETCHES_KERNELS) {
    await t.step("get the kernels", async () => {
      await engine.ok(kernels);
      await engine.ok("python -c 'import flashinfer, flashinfer_cubin, flashinfer_jit_cache'");
    });
  }

  await t.step("leave empty the folders that Volumes are mounted on", () => {
    const used = ["huggingface", "vllm"].filter((name) => existsSync(join(engine.root, "root", ".cache", name)));
    assert.deepEqual(used, []);
  });

  await t.step("import vLLM and its server", async () => {
    const program = "import vllm, vllm.entrypoints.cli.serve, vllm.v1.engine.async_llm; print(vllm.__version__)";
    assert.equal(lastLine(await engine.ok(`python -c '${program}'`)), VLLM_VERSION);
  });

  await t.step("decode a WAV", async () => {
    const heard = JSON.parse(lastLine(await engine.ok(`python '${join(import.meta.dirname, "decode_audio.py")}'`)));
    const tone = { seconds: 1, rate: 16_000, pitch: 440 };
    assert.deepEqual(heard, { auto: tone, soundfile: tone, pyav: tone });
  });

  await t.step("boot Modal's runtime, and serve with their own Python and Deno", async () => {
    await Promise.all([engine, gate].map(mountRuntime));
    await using scene = await deployScene();
    scene.modal.imageBins = { gpu: engine.bin, cpu: gate.bin };
    const { url, ready } = await scene.deploy(MODEL);
    assert.deepEqual([ready, await statusFor(url, await scene.key())], [true, 200]);
  });

  console.log(`Not tried: the base images, ${FETCHES_KERNELS ? "" : "the download of the kernels, "}and any GPU.`);
});
