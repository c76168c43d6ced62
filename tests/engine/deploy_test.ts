import assert from "node:assert/strict";
import { join } from "node:path";
import { newUser } from "../support/cli.ts";
import { startModal } from "../support/modal/mod.ts";
import { installRealVllm, onlineEnv, REAL_MODEL, realInternet } from "../support/real_vllm.ts";
import { servedJourney } from "../support/served_journey.ts";

Deno.test("a deployment of a real model, on real vLLM in Modal's container runtime", async (t) => {
  await using modal = await startModal();
  await using user = await newUser({ ...onlineEnv(), ...modal.env() });
  modal.internet = realInternet();
  await installRealVllm(join(user.home, "engine"));
  modal.useEngine(join(user.home, "engine"));

  const { json, stderr } = await user.ok(["serve", "deploy", REAL_MODEL, "--name", "real", "--yes", "--json"]);
  assert.deepEqual([json.model, json.ready], [REAL_MODEL, true]);
  assert.match(stderr, /T4 is the cheapest that fits[^]*Loading the model: /);

  await servedJourney(t, user, { ...json, name: "real" });
  assert.equal(modal.runningTasks().length, 0);
});
