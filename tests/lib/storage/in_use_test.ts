import assert from "node:assert/strict";
import { join } from "node:path";
import { KINDS } from "../../../commands/kinds.ts";
import { volumeTags } from "../../../lib/launch/tags.ts";
import { parseAddress } from "../../../lib/modal/address.ts";
import { locate } from "../../../lib/storage/address.ts";
import { usersOf } from "../../../lib/storage/in_use.ts";
import { APP, deployScene, MODEL, OTHER_MODEL } from "../../support/deploying.ts";
import { startModal } from "../../support/modal/mod.ts";
import { addSession } from "../../support/running_apps.ts";

async function users(server, address) {
  const modal = await server.connect();
  return await usersOf(modal, KINDS, await locate(modal, parseAddress(address)));
}

Deno.test("a session uses its workspace, its data and the model cache, until it ends", async () => {
  await using server = await startModal();
  for (const name of ["files", "corpus", "other", "m-gpux-hf-cache"]) server.addVolume(name);
  const { app, task } = addSession(server);
  Object.assign(app.tags, { "m-gpux.volume": "files" }, volumeTags(["corpus"]));
  for (const name of ["files", "corpus", "m-gpux-hf-cache"]) assert.deepEqual(await users(server, name), [app.name]);
  assert.deepEqual(await users(server, "other"), []);

  const lift = server.fault({ rpc: "AppGetTags", code: 7 });
  await assert.rejects(users(server, "other"), /Cannot tell whether an app uses "other"/);
  lift();
  await server.stopTask(task);
  assert.deepEqual(await users(server, "files"), []);
});

Deno.test("a sleeping deployment uses its own model and records, and not those of others", async () => {
  await using scene = await deployScene({ engine: false });
  const { modal: server } = scene;
  await scene.deploy(MODEL, "--no-wait");
  const make = (volume, path) => Deno.mkdirSync(join(server.find("vo", volume).path, path), { recursive: true });
  for (const model of [MODEL, OTHER_MODEL]) make("m-gpux-hf-cache", `hub/models--${model.replace("/", "--")}`);
  make("m-gpux-state", "apps/m-gpux-old");
  const used = [
    `m-gpux-hf-cache/${MODEL}`,
    "m-gpux-hf-cache/hub",
    "m-gpux-vllm-cache",
    "m-gpux-state",
    `m-gpux-state/${APP}`,
  ];
  for (const address of used) assert.deepEqual(await users(server, address), [APP], address);
  for (const address of [`m-gpux-hf-cache/${OTHER_MODEL}`, "m-gpux-state/apps/m-gpux-old"]) {
    assert.deepEqual(await users(server, address), [], address);
  }
});
