import assert from "node:assert/strict";
import { join } from "node:path";
import { BUILT_IN_RATES } from "../../lib/cost/prices.ts";
import { engineConfig } from "../../lib/serve/deploy/files.ts";
import { SERVE_PLAN } from "../../lib/serve/plan/plan.ts";
import { hashKey } from "../../proxy/formats/keys.ts";
import { KeyRing } from "../../proxy/keys/key_ring.ts";
import { newUser, ROOT } from "../support/cli.ts";
import { startModal, Status } from "../support/modal/mod.ts";
import { testPython } from "../support/python.ts";
import { eventually } from "../support/wait.ts";

/** The shim's loop alone, with its two minutes cut to one second. */
const FOLLOW_KEYS = `
import asyncio, json, sys, mgpux_keys as shim
shim.POLL_SECONDS, shim.STALE_SECONDS = 0.1, 1
asyncio.run(shim.Keys(json.loads(sys.argv[1])).follow())
`;

const entry = (name, fields) => ({ name, sha256: hashKey(name), created: "2026-01-01", active: true, ...fields });

Deno.test("the keys of a container", async (t) => {
  await using modal = await startModal();
  await using user = await newUser({ ...modal.env(), PYTHONPATH: join(ROOT, "templates", "serve") });
  const { folder, volume } = modal.addDeployment();
  const list = (text) => user.write(join(folder, "keys.json"), typeof text === "string" ? text : JSON.stringify(text));
  const mark = (path) => user.write(join(volume.path, path), "");
  await list([entry("a")]);

  const config = engineConfig(SERVE_PLAN.validate({ model: "a/b", gpu: "L4" }, "the test"), BUILT_IN_RATES, "v1");
  config.keyFile = join(user.cwd, "keys.json");
  config.modal.mount = join(user.cwd, "state");
  const shim = user.spawn([(await testPython()).python, "-B", "-c", FOLLOW_KEYS, JSON.stringify(config)]);
  const ring = new KeyRing(config.keyFile, () => {});
  const until = (holds) => eventually(() => ring.reload().then(holds), { timeoutMs: 60_000 });
  await until(() => ring.find("a"));

  await t.step("are all refused while it cannot learn of revocations", async () => {
    const lift = modal.fault({ rpc: "VolumeListFiles", code: Status.PERMISSION_DENIED });
    await until(() => !ring.find("a"));
    await shim.waitFor(/Every key is refused/);
    lift();
    await until(() => ring.find("a"));
  });

  await t.step("are revoked whatever else is in the list", async () => {
    const faulty = ["0", "NaN", "1e999", '"9"', "[[Infinity]]"].map((rpm, index) =>
      JSON.stringify(entry(`bad ${index}`, { rpm: "?" })).replace('"?"', rpm)
    );
    const shouted = entry("b", { sha256: ` ${hashKey("b").toUpperCase()}`, note: "?" });
    const others = JSON.stringify([null, {}, entry("a"), shouted, entry("c", { key: "a" })]).replace('"?"', "NaN");
    await list(`[${faulty.join()},${others.slice(1)}`);
    await until(() => ring.find("b"));
    await Promise.all(["a", "b"].map((name) => mark(`revoked/${hashKey(name)}`)));
    await until(() => !ring.find("a") && !ring.find("b") && ring.find("c"));
    assert.ok(faulty.every((_, index) => !ring.find(`bad ${index}`)));
  });

  await t.step("keep their latest limits when an older m-gpux rewrites the list", async () => {
    await list([entry("c", { rpm: 900, maxConcurrent: 4 })]);
    const changes = ["rpm_2_1_2", "rpm_50_5_6", "rpm_none_4_7", "expires_86400000_1_2", "maxConcurrent_8_1_2", "x"];
    await Promise.all(changes.map((change) => mark(`limits/${hashKey("c")}_${change}`)));
    const limits = ({ rpm, maxConcurrent, expiresAtMs } = {}) => [rpm, maxConcurrent, expiresAtMs].join();
    await until(() => limits(ring.find("c")) === "50,4,86400000");
  });

  await t.step("are all refused if the proxy could not read so many", async () => {
    await list([entry("c"), entry("é".repeat(1_000_000))]);
    await until(() => !ring.find("c"));
  });
});
