import assert from "node:assert/strict";
import { join } from "node:path";
import { changeKeyList, readDeployedKeys, withKeys, writeMarks } from "../../../lib/keys/deployed.ts";
import { findState } from "../../../lib/launch/state.ts";
import { hashOf } from "../../../proxy/formats/keys.ts";
import { startModal } from "../../support/modal/mod.ts";

const key = (name, active = true) => ({ name, key: `sk-mgpux-${name}`, created: "2026-01-01T00:00:00Z", active });
const grantKeys = (state, app, keys) => changeKeyList(state, app, (list) => withKeys(list, keys));

Deno.test("the state Volume", async (t) => {
  await using modal = await startModal();
  const { app: { name }, folder } = modal.addDeployment();
  const state = await findState(await modal.connect());
  const path = join(folder, "keys.json");

  await t.step("keeps a revocation that a slower machine's list overwrites", async () => {
    await writeMarks(state, [`revoked/${hashOf(key("a"))}`]);
    await grantKeys(state, name, [key("a"), key("b")]);
    assert.deepEqual((await readDeployedKeys(state, name)).map(({ active }) => active), [false, true]);
  });

  await t.step("gets a key again that another machine's write has just dropped", async () => {
    const [without, writes] = [await Deno.readTextFile(path), modal.requests("VolumePutFiles").length];
    const afterFirstWrite = () => modal.requests("VolumePutFiles").length === writes + 1;
    const overwrite = () => void (afterFirstWrite() && Deno.writeTextFileSync(path, without));
    const lift = modal.fault({ rpc: "VolumeGetFile2", when: overwrite });
    await grantKeys(state, name, [key("c")]);
    lift();
    assert.equal(modal.requests("VolumePutFiles").length, writes + 2);
    assert.deepEqual((await readDeployedKeys(state, name)).map(({ name }) => name), ["a", "b", "c"]);
  });

  await t.step("leaves a damaged list as it is", async () => {
    await Deno.writeTextFile(path, "[{");
    await assert.rejects(grantKeys(state, name, [key("d")]), /keys.json" on the volume "m-gpux-state".*not valid JSON/);
    assert.equal(await Deno.readTextFile(path), "[{");
  });
});
