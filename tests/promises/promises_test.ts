/** What m-gpux 0.1.0 stored opens whole, and what it printed is still printed. See `record.ts` for the recording. */
import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { join } from "node:path";
import { proxyBundle } from "../../templates/mod.ts";
import { APP, deployScene, MODEL, OTHER_MODEL, statusFor } from "../support/deploying.ts";
import { eventually } from "../support/wait.ts";
import recording from "./0.1.0.json" with { type: "json" };

const PATIENTLY = { timeoutMs: 90_000 };
const sha256 = (text) => hash("sha256", text, "hex");
const secretOf = (name) => JSON.parse(recording.home["api_keys.json"]).find((key) => key.name === name).key;

/** Sends the release's calls again, and puts its files back. Its shim and settings run with today's proxy. */
async function restore({ modal, user }) {
  const client = await modal.connect();
  const renamed = new Map();
  const rename = (text) => renamed.entries().reduce((result, [old, now]) => result.replaceAll(old, now), text);
  for (const [old, recorded] of Object.entries(recording.mounted)) {
    const text = recorded ?? await proxyBundle();
    renamed.set(old, sha256(text));
    await client.rpc.mountPutFile({ sha256Hex: sha256(text), data: new TextEncoder().encode(text) });
  }
  for (const { rpc, request, made } of recording.deployment) {
    const reply = await client.rpc[rpc[0].toLowerCase() + rpc.slice(1)](JSON.parse(rename(JSON.stringify(request))));
    const ids = JSON.stringify(reply).match(/\b[a-z]{2}-\w{22}\b/g) ?? [];
    for (const old of made) renamed.set(old, renamed.get(old) ?? ids.find((id) => id.startsWith(old.slice(0, 3))));
    if (reply.imageId) await Array.fromAsync(client.rpc.imageJoinStreaming({ imageId: reply.imageId }));
  }

  // The release named a folder's volume, and its record of that volume, by these hashes.
  const workspace = modal.addVolume(`m-gpux-files-project-${sha256(user.cwd).slice(0, 8)}`);
  const record = `workspaces/${sha256(`${workspace.id} ${user.cwd}`).slice(0, 24)}.json`;
  const state = modal.find("vo", "m-gpux-state");
  const roots = { home: user.mgpuxHome, project: user.cwd, state: state.path, workspace: workspace.path };
  for (const [part, root] of Object.entries(roots)) {
    for (const [path, text] of Object.entries(recording[part])) {
      await user.write(join(root, path.startsWith("workspaces/") ? record : path), rename(text), { mode: 0o600 });
    }
  }
  return { roots, rename, url: modal.functionOf(modal.find("ap", APP)).url };
}

/** `actual`, without the fields that `expected` lacks: later versions may add some. */
function only(actual, expected) {
  if (!actual || !expected || typeof expected !== "object") return actual;
  if (Array.isArray(expected)) return actual.map((item, index) => only(item, expected[index]));
  return Object.fromEntries(Object.keys(expected).map((name) => [name, only(actual[name], expected[name])]));
}

Deno.test("what m-gpux 0.1.0 left behind", async (t) => {
  await using scene = await deployScene();
  const { modal, user, vllm } = scene;
  const { roots, rename, url } = await restore(scene);
  const json = async (line) => (await user.ok([...line.split(" "), "--json"])).json;

  await t.step("reads as it did then, and reading changes none of it", async () => {
    for (const [line, printed] of Object.entries(recording.printed)) {
      // Today's date, the stand-in's port and the flags that vLLM needs are free to differ.
      const { since: _, command: __, ...stable } = printed;
      const expected = JSON.parse(rename(JSON.stringify(Array.isArray(printed) ? printed : stable)));
      if (expected.url) expected.url = url;
      assert.deepEqual(only(await json(line), expected), expected, line);
    }
    assert.equal((await json("billing budget")).budgetUsd, 3000);
    assert.equal((await json("serve keys show class")).key, secretOf("class"));
    await Deno.chmod(user.modalConfig, 0o600);
    assert.ok((await json("doctor")).ok);
    for (const path of ["api_keys.json", "budgets.json", "plans/serve.toml", "plans/hub.toml"]) {
      assert.equal(await user.read(join(roots.home, path)), recording.home[path]);
    }
    assert.equal(modal.runningTasks().length, 0);
  });

  await t.step("has a workspace record that still tells who changed a file", async () => {
    await user.write(join(roots.workspace, "model.txt"), "trained further");
    await user.write("notes.txt", "edited at home\n");
    assert.deepEqual((await json("hub pull")).conflicts, []);
    assert.deepEqual([await user.read("model.txt"), await user.read("notes.txt")], [
      "trained further",
      "edited at home\n",
    ]);
  });

  await t.step("has a container that takes up new keys, edits and revocations", async () => {
    const becomes = (key, status) => eventually(async () => await statusFor(url, key) === status, PATIENTLY);
    await becomes(secretOf("class"), 200);
    assert.equal(await statusFor(url, secretOf("lost")), 403);
    const { key } = await json("serve keys create --name new");
    await json("serve keys edit class --expires 1s");
    await json("serve keys revoke default");
    await Promise.all([becomes(key, 200), becomes(secretOf("class"), 403), becomes(secretOf("default"), 403)]);
    assert.equal((await json("serve keys edit class --expires none")).rpm, 60);
    await becomes(secretOf("class"), 200);
  });

  await t.step("has a deployment that a failed redeploy puts back, and that stops", async () => {
    const before = { tags: scene.app().tags, mounts: scene.definition().mountIds };
    vllm.configure({ fail: "oom" });
    const { stderr } = await user.run(["serve", "deploy", OTHER_MODEL, "--yes"]);
    assert.match(stderr, /previous version .* is back/);
    assert.deepEqual(only(scene.app().tags, before.tags), before.tags);
    assert.deepEqual(scene.definition().mountIds, before.mounts);
    assert.deepEqual(only(await json("serve status"), { url, model: MODEL }), { url, model: MODEL });
    await json(`stop ${APP} --yes`);
    scene.assertNothingLeft();
  });
});
