import assert from "node:assert/strict";
import { join } from "node:path";
import { grantKeys } from "../../lib/keys/deployed.ts";
import { findState } from "../../lib/launch/state.ts";
import { containerConfig } from "../../lib/serve/deploy/container.ts";
import { SERVE_PLAN } from "../../lib/serve/plan/plan.ts";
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

Deno.test("a container that cannot learn of revocations refuses every key, until it can again", async () => {
  await using modal = await startModal();
  await using user = await newUser({ ...modal.env(), PYTHONPATH: join(ROOT, "templates", "serve") });
  const { app } = modal.addDeployment();
  const key = { name: "a", key: "sk-mgpux-a", created: "2026-01-01T00:00:00Z", active: true };
  await grantKeys(await findState(await modal.connect()), app.name, [key]);

  const config = containerConfig(SERVE_PLAN.validate({ model: "a/b", gpu: "L4" }, "the test"));
  config.keyFile = join(user.cwd, "keys.json");
  config.modal.mount = join(user.cwd, "state");
  const shim = user.spawn([(await testPython()).python, "-B", "-c", FOLLOW_KEYS, JSON.stringify(config)]);
  const becomes = (active) => eventually(async () => JSON.parse(await user.read("keys.json"))[0].active === active);

  await becomes(true);
  const lift = modal.fault({ rpc: "VolumeListFiles", code: Status.PERMISSION_DENIED });
  await becomes(false);
  await shim.waitFor(/Every key is refused/);
  lift();
  await becomes(true);
  assert.ok(!(await user.read("keys.json")).includes(key.key));
});
