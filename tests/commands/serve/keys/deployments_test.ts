import assert from "node:assert/strict";
import { join } from "node:path";
import { readDeployedKeys } from "../../../../lib/keys/deployed.ts";
import { findState } from "../../../../lib/launch/state.ts";
import { APP, deployScene, MODEL } from "../../../support/deploying.ts";
import { Status } from "../../../support/modal/mod.ts";

const deploy = (user, ...flags) => user.ok(["serve", "deploy", MODEL, "--no-wait", "--yes", ...flags]);
const create = async (user, name) => (await user.ok(["serve", "keys", "create", "--name", name, "--json"])).json;

async function activeNames(modal, { workspace, environment = "main", app = APP } = {}) {
  const state = await findState((await modal.connect(workspace)).with({ environment }));
  return (await readDeployedKeys(state, app)).filter(({ active }) => active).map(({ name }) => name);
}

Deno.test("keys and several machines", async (t) => {
  await using scene = await deployScene({ engine: false });
  const { modal, user: laptop } = scene;
  const [desktop, empty] = [await scene.newMachine(), await scene.newMachine()];
  await create(laptop, "mine");
  await create(laptop, "shared");
  await deploy(laptop);
  await desktop.write(join(desktop.mgpuxHome, "api_keys.json"), await laptop.read("../.m-gpux/api_keys.json"));

  await t.step("a machine with no keys adds its own, and wipes none", async () => {
    assert.match((await deploy(empty)).stderr, /Keeping 2 keys that this machine does not have: "mine", "shared"/);
    assert.deepEqual(await activeNames(modal), ["mine", "shared", "default"]);
  });

  await t.step("a revocation is not undone by a stale copy of the key file, under any name", async () => {
    await laptop.ok(["serve", "keys", "revoke", "shared"]);
    await laptop.ok(["serve", "stop", "--yes"]);
    assert.match((await deploy(desktop, "--name", "b")).stderr, /"shared" was revoked on another machine/);
    await deploy(desktop);
    assert.deepEqual(await activeNames(modal, { app: "m-gpux-b" }), ["mine"]);
    assert.deepEqual(await activeNames(modal), ["mine", "default"]);
    assert.equal(JSON.parse(await desktop.read("../.m-gpux/api_keys.json")).at(-1).active, false);
  });

  await t.step("another machine's key is revoked by its name, or by the hash that status shows", async () => {
    await empty.ok(["serve", "keys", "revoke", "mine"]);
    const { keys: [key] } = (await laptop.ok(["serve", "status", "--json"])).json;
    assert.deepEqual([key.name, key.onThisMachine], ["default", false]);
    await laptop.ok(["serve", "keys", "revoke", key.hash]);
    assert.deepEqual(await activeNames(modal), []);
  });
});

Deno.test("keys and several accounts", async (t) => {
  await using scene = await deployScene({ engine: false });
  const { modal, user } = scene;
  const lab = modal.addWorkspace("lab", { environments: ["main", "dev"] });
  const inLab = { workspace: lab, environment: "dev" };
  await user.write(user.modalConfig, modal.profiles());
  await deploy(user);
  await deploy(user, "--profile", "lab", "--env", "dev");
  const colleagues = modal.addDeployment({ name: "m-gpux-theirs", workspace: lab });

  await t.step("a new key goes to this machine's deployments everywhere, and to no one else's", async () => {
    assert.deepEqual((await create(user, "guest")).deployments, [
      { profile: "acme", environment: "main", app: APP },
      { profile: "lab", environment: "dev", app: APP },
    ]);
    assert.deepEqual(await activeNames(modal, inLab), ["default", "guest"]);
    assert.deepEqual(await activeNames(modal, { workspace: lab, app: colleagues.app.name }), []);
  });

  await t.step("a mistyped --env fails, and does not hold a revocation back", async () => {
    for (const args of [["create", "--name", "typo"], ["usage"], ["revoke", "typo"]]) {
      const { code, stderr } = await user.run(["serve", "keys", ...args, "--env", "mian"]);
      assert.deepEqual([code, /no environment named "mian"/.test(stderr)], [1, true], stderr);
    }
    assert.deepEqual(await activeNames(modal), ["default", "guest"]);
  });

  await t.step("a revocation that does not arrive fails, names the place, and can be repeated", async () => {
    for (
      const [fault, place] of [
        [{ rpc: "AuthTokenGet", code: Status.UNAUTHENTICATED }, /lab: The key "guest" still works on any deployment/],
        [{ rpc: "VolumePutFiles", code: Status.PERMISSION_DENIED }, /still works on "m-gpux-llm-api" in .*"dev"/],
      ]
    ) {
      const lift = modal.fault({ workspace: lab, ...fault });
      const { code, stderr } = await user.run(["serve", "keys", "revoke", "guest"]);
      lift();
      assert.equal(code, 1);
      assert.match(stderr, place);
      assert.deepEqual([await activeNames(modal), await activeNames(modal, inLab)], [["default"], [
        "default",
        "guest",
      ]]);
    }
    await user.ok(["serve", "keys", "revoke", "guest"]);
    assert.deepEqual(await activeNames(modal, inLab), ["default"]);
    assert.deepEqual([modal.gpuStarts(), modal.all("ta").filter(({ functionId }) => functionId).length], [0, 0]);
  });
});

Deno.test("revoking a key that the Python m-gpux built into its app fails, and says so", async () => {
  await using scene = await deployScene({ engine: false });
  const old = { name: "old", key: `sk-mgpux-${"0".repeat(48)}`, created: "2026-05-01T10:00:00", active: true };
  await scene.user.write(join(scene.user.mgpuxHome, "api_keys.json"), JSON.stringify([old]));
  scene.modal.addApp({ name: APP });
  const { code, stderr } = await scene.user.run(["serve", "keys", "revoke", "old"]);
  assert.equal(code, 1);
  assert.match(stderr, /may still work on "m-gpux-llm-api", which has its keys built in/);
});

Deno.test("a key command does what it says, and no more", async (t) => {
  await using scene = await deployScene({ engine: false });
  const { modal, user: laptop } = scene;
  const desktop = await scene.newMachine();
  const keys = (user, ...args) => user.run(["serve", "keys", ...args]);
  const path = () => join(modal.find("vo", "m-gpux-state").path, "apps", APP, "keys.json");
  const listed = async () => JSON.parse(await laptop.read(path()));
  await deploy(laptop);
  await keys(desktop, "create", "--name", "default");

  await t.step("a name that two machines use is ambiguous, even once one of the two is revoked", async () => {
    const { code, stderr } = await keys(laptop, "revoke", "default");
    assert.deepEqual([code, await activeNames(modal)], [1, ["default", "default"]]);
    assert.doesNotMatch(stderr, /✓/);
    const [, own, other] = stderr.match(/ambiguous.*\n.*\n +(\w{8}) .*on this machine\n +(\w{8}) .*elsewhere/);
    assert.equal((await keys(laptop, "revoke", own)).code, 0);
    assert.match((await keys(laptop, "revoke", "default")).stderr, new RegExp(`revoked\n +${other}`));
    assert.deepEqual(await activeNames(modal), ["default"]);
  });

  await t.step("edit changes the limits that it is given, for any machine's key", async () => {
    await keys(desktop, "create", "--name", "class", "--rpm", "9", "--max-concurrent", "2", "--expires", "2099-01-01");
    const { json } = await keys(laptop, "edit", "class", "--rpm", "none", "--tokens-per-day", "5k", "--json");
    for (const { rpm, tokensPerDay, maxConcurrent, expires } of [json, (await listed()).at(-1)]) {
      assert.deepEqual([rpm ?? null, tokensPerDay, maxConcurrent, expires], [
        null,
        5000,
        2,
        "2099-01-01T00:00:00.000Z",
      ]);
    }
    assert.deepEqual(json.deployments, [{ profile: "acme", environment: "main", app: APP }]);
    assert.doesNotMatch(await laptop.read("../.m-gpux/api_keys.json"), /class/);
    assert.equal((await keys(desktop, "edit", "class")).code, 2);
  });

  await t.step("create says what a key opens, and what other machines have changed", async () => {
    const { stderr } = await keys(desktop, "create", "--name", "phone");
    assert.match(stderr, /"class" was changed since this file had it: 5,000 tokens a day, 2 requests at a time/);
    assert.match(stderr, /Within 10 seconds it opens m-gpux-llm-api \(acme\)/);
  });

  await t.step("a refused deploy takes its keys back", async () => {
    const before = await listed();
    const lift = modal.fault({ rpc: "FunctionCreate", code: Status.INVALID_ARGUMENT });
    const { stderr } = await (await scene.newMachine()).run(["serve", "deploy", MODEL, "--no-wait", "--yes"]);
    lift();
    assert.match(stderr, /is as it was/);
    assert.deepEqual(await listed(), before);
  });

  await t.step("a revocation clears the list of an entry that would hold it up", async () => {
    const faulty = { name: "x", created: "2026-01-01", active: true, sha256: "0".repeat(64), rpm: 0 };
    await laptop.write(path(), JSON.stringify([faulty, ...await listed()]));
    const { code, stderr } = await keys(desktop, "revoke", "phone");
    assert.equal(code, 0);
    assert.match(stderr, /Removed a faulty key from "m-gpux-llm-api": "rpm" of entry 1 must be/);
    assert.deepEqual((await listed()).map(({ name }) => name), ["default", "default", "class", "phone"]);
  });
});

Deno.test("what was changed before anything was deployed holds when an old copy of the key file deploys", async () => {
  await using scene = await deployScene({ engine: false });
  const { modal, user: laptop } = scene;
  const desktop = await scene.newMachine();
  for (const name of ["class", "lost"]) await create(laptop, name);
  await desktop.write("../.m-gpux/api_keys.json", await laptop.read("../.m-gpux/api_keys.json"));
  await laptop.ok(["serve", "keys", "edit", "class", "--rpm", "5"]);
  await laptop.ok(["serve", "keys", "revoke", "lost"]);
  await deploy(desktop);
  const keys = await readDeployedKeys(await findState(await modal.connect()), APP);
  assert.deepEqual(keys.map(({ name, rpm }) => [name, rpm]), [["class", 5]]);
});
