import assert from "node:assert/strict";
import { TARGET_INPUTS } from "../../../../lib/models/concurrency.ts";
import { chat, deployScene, MODEL } from "../../../support/deploying.ts";
import { eventually } from "../../../support/wait.ts";

Deno.test("a burst behind a gate starts a second GPU, and its requests are answered and counted once", async () => {
  await using scene = await deployScene({ engine: { tokenMs: 300 } });
  const json = async (...args) => (await scene.user.ok([...args, "--json"])).json;
  const { url } = await scene.deploy(MODEL, "--direct", "--max-containers", "2", "--daily-cap", "50");
  const key = await scene.key();

  // The deploy has made one.
  let [requests, isDone] = [1, false];
  const clients = Promise.all(Array.from({ length: TARGET_INPUTS + 20 }, async () => {
    const statuses = [];
    for (; !isDone; requests++) statuses.push((await chat(url, key)).status);
    return statuses;
  }));
  await eventually(async () => {
    const { containers } = await json("serve", "status");
    return containers.filter(({ state, requests }) => state === "ready" && requests > 0).length === 2;
  }).finally(() => isDone = true);
  assert.deepEqual(new Set((await clients).flat()), new Set([200]));

  await scene.modal.scaleToZero(scene.app());
  assert.equal((await json("serve", "keys", "usage")).total.requests, requests);
  assert.equal(scene.modal.gpuStarts(scene.app()), 2);
});
