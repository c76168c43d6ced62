import assert from "node:assert/strict";
import { startModal, Status } from "./mod.ts";

Deno.test("the stand-in refuses what Modal would", async () => {
  await using server = await startModal();
  const { rpc } = await server.connect();
  const own = server.addApp({ name: "own" });
  const foreign = server.addApp({ name: "foreign", workspace: server.addWorkspace("other") });
  const volume = server.addVolume("data", { version: 2 });
  const refusals = [
    [Status.UNIMPLEMENTED, () => rpc.queueList({})],
    [Status.NOT_FOUND, () => rpc.appStop({ appId: foreign.id })],
    [Status.NOT_FOUND, () => rpc.appList({ environmentName: "nowhere" })],
    [Status.INVALID_ARGUMENT, () => rpc.appGetOrCreate({ appName: "a/b", objectCreationType: 1 })],
    [Status.INVALID_ARGUMENT, () => rpc.appSetTags({ appId: own.id, tags: { gpu: "H100:2" } })],
    [Status.INVALID_ARGUMENT, () => rpc.mountPutFile({ sha256Hex: "0".repeat(64), data: new Uint8Array(1) })],
    [Status.INVALID_ARGUMENT, () => rpc.volumePutFiles({ volumeId: volume.id })],
  ];
  for (const [code, call] of refusals) await assert.rejects(call, { code }, call.toString());
});

Deno.test("a fault in a handler fails the test that ran into it", async () => {
  const server = await startModal();
  server.handle({ AppList: () => assert.fail("broken") });
  await assert.rejects((await server.connect()).rpc.appList({}, { retries: 0 }), { code: Status.INTERNAL });
  await assert.rejects(server.close(), /broken/);
});
