import assert from "node:assert/strict";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { RUNTIME_VERSION } from "../../../../lib/modal/mounts.ts";
import { APP, chat, deployScene, MODEL, statusFor } from "../../../support/deploying.ts";
import { testPython } from "../../../support/python.ts";
import { eventually } from "../../../support/wait.ts";

/** All that may differ between our deployment and the one that Modal's CLI makes of the export, with the reason. */
const DIFFERENCES = {
  "moduleName": "Modal's CLI deploys the decorated functions of modal_runner.py, which call our plain ones",
  "files./root/modal_runner.py": "so that file is uploaded too",
  "files./root/mgpux_keys.json": "an export cannot write to the state Volume, so it carries its key hashes",
  "tags.m-gpux.revision": "and it leaves no record there from which it could be put back",
  "tags.m-gpux.attempt": "or any need to tell one attempt from another",
};
const RANDOM = /^(wk-|ws-|[0-9a-f]{64}$)/;

/** One function of the published app, with each id replaced by what it stands for. */
function describe({ modal, app, definition }, name) {
  const get = (id) => modal.get(app(), id.slice(0, 2), id);
  const layer = ({ definition, builderVersion, base }) => ({
    ...definition,
    builderVersion,
    baseImages: base && layer(base),
    contextMountId: definition.contextMountId && get(definition.contextMountId).name,
  });
  const meaning = { im: layer, vo: ({ name }) => name, st: ({ values }) => values };
  const isId = (value) => typeof value === "string" && /^(im|vo|st)-\w{22}$/.test(value);
  const resolve = (_, value) =>
    isId(value)
      ? meaning[value.slice(0, 2)](get(value))
      : typeof value === "string" && RANDOM.test(value)
      ? "random"
      : value;
  const { mountIds, ...fields } = definition(name);
  const mounts = mountIds.map(get);
  return {
    ...JSON.parse(JSON.stringify({ ...fields, tags: app().tags }, resolve)),
    runtime: mounts.map(({ name }) => name).filter(Boolean),
    files: Object.fromEntries(mounts.flatMap(({ files }) => files).map((file) => [file.filename, file.sha256Hex])),
  };
}

function* differences(ours, theirs, path = []) {
  if (isDeepStrictEqual(ours, theirs)) return;
  if (!(ours instanceof Object && theirs instanceof Object)) return yield [path.join("."), { ours, theirs }];
  for (const key of Object.keys({ ...ours, ...theirs })) yield* differences(ours[key], theirs[key], [...path, key]);
}

async function deployExport({ user }, folder) {
  const { python } = await testPython();
  const { code, stdout, stderr } = await user.spawn([python, "-m", "modal", "deploy", join(folder, "modal_runner.py")])
    .finished;
  assert.equal(code, 0, stdout + stderr);
}

Deno.test("Modal's own CLI makes the same deployment of an export, field by field", async (t) => {
  await using scene = await deployScene({ engine: false });
  scene.user.env.HF_TOKEN = scene.hub.token;
  const everything = ["--gpu", "H100!:2", "--keep-warm", "--max-containers", "3", "--idle", "90s", "--context", "8K"];

  for (
    const [names, flags] of [
      [["serve", "Engine"], []],
      [["Engine"], ["--snapshot"]],
      [["Gate", "Engine"], ["--direct", "--daily-cap", "5", ...everything]],
      [["serve"], ["--no-gate", ...everything]],
    ]
  ) {
    await t.step(flags[0] ?? "defaults", async () => {
      await scene.deploy(MODEL, "--no-wait", ...flags);
      const ours = names.map((name) => describe(scene, name));
      await scene.user.ok(["stop", APP, "--yes"]);
      await scene.user.ok(["serve", "deploy", MODEL, "--export", names.join(), ...flags]);
      await deployExport(scene, names.join());

      for (const [index, name] of names.entries()) {
        const found = Object.fromEntries(differences(ours[index], describe(scene, name)));
        assert.deepEqual(Object.keys(found).sort(), Object.keys(DIFFERENCES).sort(), JSON.stringify(found, null, 2));
        assert.deepEqual(ours[index].runtime, [`modal-client-mount-${RUNTIME_VERSION}`]);
      }
      await scene.user.ok(["stop", APP, "--yes"]);
      scene.assertNothingLeft();
    });
  }
});

Deno.test("an export", async (t) => {
  await using scene = await deployScene({ cached: [] });
  const { modal, user, hub, vllm } = scene;
  const { key } = (await user.ok(["serve", "keys", "create", "--name", "a", "--json"])).json;
  const hostile = `{{ x }}"""\nimport os; os._exit(7) # $& \\ \r\u2028 é`;
  const args = ["serve", "deploy", MODEL, "--export", "my api", "--json"];

  await t.step("needs no Modal, holds no secret, and is tidy Python", async () => {
    const calls = modal.calls.length;
    const { json } = await user.ok([...args, "--", "--chat-template", hostile], { env: { HF_TOKEN: hub.token } });
    assert.equal(modal.calls.length, calls);
    const text = (await Promise.all(json.files.map((path) => user.read(path)))).join();
    assert.ok(!text.includes(key) && !text.includes(hub.token));
    for (const check of [["check"], ["format", "--check", "--line-length", "120"]]) {
      const { code, stdout } = await user.spawn([join((await testPython()).bin, "ruff"), ...check, "my api"]).finished;
      assert.equal(code, 0, stdout);
    }
  });

  await t.step("replaces no changed file unasked", async () => {
    const before = await user.read("my api/mgpux_config.json");
    const { code, stderr } = await user.run(args);
    assert.equal(code, 2);
    assert.match(stderr, /Replace modal_runner.py, mgpux_config.json, mgpux_gate.json, plan.toml/);
    assert.equal(await user.read("my api/mgpux_config.json"), before);
  });

  await t.step("serves its keys once deployed, and is managed like any other", async () => {
    await deployExport(scene, "my api");
    const { url } = (await user.ok(["serve", "status", "--json"])).json;
    assert.equal((await chat(url, key)).status, 200);
    assert.equal(vllm.starts()[0].args.at(-1), hostile);
    assert.equal(vllm.starts()[0].env.HF_HUB_OFFLINE, "1");
    await user.ok(["serve", "keys", "revoke", "a"]);
    await eventually(async () => await statusFor(url, key) === 403);
    await user.ok(["serve", "stop", "--yes"]);
    scene.assertNothingLeft();
  });
});
