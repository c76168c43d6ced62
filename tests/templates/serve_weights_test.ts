import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { openHub } from "../../lib/models/metadata/hub.ts";
import { readTemplate } from "../../templates/mod.ts";
import { newUser } from "../support/cli.ts";
import { startHub } from "../support/huggingface.ts";
import { testPython } from "../support/python.ts";

Deno.test("the fetch of weights", async (t) => {
  await using hub = startHub();
  await using user = await newUser({ ...hub.env, HF_TOKEN: hub.token });
  hub.add("me/m", { config: {}, weightsGib: 1, gated: true });
  const { commit, blobs, files: sizes } = await openHub("me/m", { endpoint: hub.url });
  const files = [...sizes].map(([path, size]) => ({ path, size, blob: blobs.get(path) }));
  await user.write("mgpux_weights.py", await readTemplate("serve/mgpux_weights.py"));
  const snapshots = [{ repo: "me/m", ref: "main", commit, files }];
  await user.write("mgpux_weights.json", JSON.stringify({ offline: true, snapshots }));
  const { python } = await testPython();
  const run = (args = ["mgpux_weights.py"], env = {}) => user.spawn([python, ...args], { env }).finished;
  const isOffline = async () =>
    /HF_HUB_OFFLINE/.test((await run(["-c", "import mgpux_weights as w; print(w.offline_variables())"])).stdout);
  const repository = join(user.home, ".cache/huggingface/hub/models--me--m");
  const part = join(repository, "blobs", `${blobs.get("model.safetensors")}.incomplete`);
  const ranges = [];
  let whole;

  await t.step("names the cause when it is refused, and vLLM is then left online", async () => {
    const { code, stderr } = await run(undefined, { HF_TOKEN: hub.strangerToken });
    assert.equal(code, 1);
    assert.match(stderr, /^Cannot fetch .* of me\/m: Hugging Face refuses access\. Accept/);
    assert.equal(await isOffline(), false);
  });

  await t.step("goes on from what has arrived, and starts again if that proves damaged", async () => {
    await user.write(part, "wrong");
    hub.onWeights = ({ headers }, body) => {
      whole = body;
      return ranges.push(headers.get("Range")) === 1 ? new Response(null, { status: 503 }) : undefined;
    };
    assert.equal((await run()).code, 0);
    assert.deepEqual(ranges, ["bytes=5-", "bytes=5-", null]);
    assert.equal(await user.read(join(repository, "snapshots", commit, "model.safetensors")), whole);
    assert.equal(await isOffline(), true);
  });

  await t.step("asks only for the bytes that it lacks", async () => {
    await Deno.remove(part.replace(".incomplete", ""));
    assert.equal(await isOffline(), false);
    await user.write(part, whole.slice(0, 100));
    hub.requests.length = 0;
    assert.equal((await run()).code, 0);
    assert.deepEqual([hub.requests.length, ranges.slice(3)], [1, ["bytes=100-"]]);
    assert.equal(await user.read(join(repository, "snapshots", commit, "model.safetensors")), whole);
    assert.equal(readdirSync(join(repository, "blobs")).length, 2);
  });
});
