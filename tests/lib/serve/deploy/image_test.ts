import assert from "node:assert/strict";
import { BuildError, buildImage } from "../../../../lib/modal/images.ts";
import { BASE_IMAGE, GATE_IMAGE, imageLayers, PACKAGES } from "../../../../lib/serve/deploy/image.ts";
import { LOCKED_PACKAGES } from "../../../../lib/serve/deploy/image_lock.ts";
import { startModal } from "../../../support/modal/mod.ts";

/** Builds on the stand-in, and gives the image's lines with the warnings on the way. */
async function build(server, image) {
  const [modal, warnings] = [await server.connect(), []];
  const onWarning = (message) => warnings.push(message);
  const id = await buildImage(modal, server.addApp({}).id, await imageLayers(modal, image), { onWarning });
  return { text: server.get({ workspace: server.workspace }, "im", id).commands.join("\n"), warnings };
}

Deno.test("the lock has what the image asks for, audio decoders, and the base image's CUDA", () => {
  for (const pin of PACKAGES) assert.ok(LOCKED_PACKAGES.includes(pin.replace(/\[.*]/, "")), `Lock ${pin}`);
  const cuda = BASE_IMAGE.match(/cuda:(\d+\.\d+)\./)[1];
  for (const start of ["av==", "soundfile==", `nvidia-cuda-runtime==${cuda}.`]) {
    assert.ok(LOCKED_PACKAGES.some((pin) => pin.startsWith(start)), start);
  }
});

Deno.test("the engine's image installs the whole lock, and the gate's only Deno", async () => {
  await using server = await startModal();
  const pinsIn = ({ text }) => text.match(/[\w.-]+==[\w.]+/g).filter((pin) => !pin.startsWith("uv=="));
  assert.deepEqual(pinsIn(await build(server)), LOCKED_PACKAGES);
  assert.deepEqual(pinsIn(await build(server, GATE_IMAGE)), PACKAGES.filter((pin) => pin.startsWith("deno==")));
});

Deno.test("kernels that cannot be fetched are left out with their cost, and tried again by the next build", async () => {
  await using server = await startModal();
  const lift = server.failBuilds(/download-kernels/);
  const without = await build(server);
  assert.match(without.warnings.join(), /several minutes of billed GPU time/);
  assert.match(without.text, /vllm==[^]*ENTRYPOINT \[]$/);

  lift();
  const whole = await build(server);
  assert.deepEqual(whole.warnings, []);
  assert.match(whole.text, /flashinfer download-kernels[^|]*$/);
});

Deno.test("no other layer may fail, nor that one if nobody would be told", async () => {
  await using server = await startModal();
  const modal = await server.connect();
  server.failBuilds(/download-kernels/);
  await assert.rejects(buildImage(modal, server.addApp({}).id, await imageLayers(modal)), BuildError);
  server.failBuilds(/--only-binary deno/);
  await assert.rejects(build(server, GATE_IMAGE), BuildError);
});
