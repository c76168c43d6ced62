/** Spends real money, on the account that MODAL_TOKEN_ID and MODAL_TOKEN_SECRET name. See docs/live-checks.md. */
import assert from "node:assert/strict";
import { appFolder, findState } from "../../lib/launch/state.ts";
import { createModal } from "../../lib/modal/client.ts";
import { orMissing } from "../../lib/modal/errors.ts";
import { statusFor } from "../support/deploying.ts";
import { liveUser } from "../support/live.ts";
import { servedJourney } from "../support/served_journey.ts";
import { eventually } from "../support/wait.ts";

const MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct";

Deno.test("a deployment on Modal itself", async (t) => {
  await using user = await liveUser();
  const { env } = user;
  const json = async (...args) => (await user.ok([...args, "--json"])).json;
  const before = await json("status");
  // A new key goes to every deployment of the environment.
  const served = before.apps.filter(({ kind }) => kind === "serve").map(({ name }) => name);
  assert.deepEqual(served, [], "Set MODAL_ENVIRONMENT to an environment with no m-gpux deployment");

  const name = `live-${crypto.randomUUID().slice(0, 8)}`;
  const cleanUp = () => removeTraces(user, env, `m-gpux-${name}`);
  const interrupt = () => cleanUp().finally(() => Deno.exit(130));
  Deno.addSignalListener("SIGINT", interrupt);
  console.error(`If this run is killed, stop its app with: m-gpux stop m-gpux-${name}`);
  try {
    const deploy = [
      "serve",
      "deploy",
      MODEL,
      "--gpu",
      "T4",
      "--name",
      name,
      "--idle",
      "2m",
      "--daily-cap",
      "2",
      "--yes",
    ];
    const deployed = await json(...deploy);

    await t.step("the dashboard and the probe see its container", async () => {
      await eventually(async () => (await json("serve", "dashboard", "--name", name)).state === "ready");
      assert.equal((await json("load", "probe", deployed.app, "--once")).gpus.length, 1);
    });

    await t.step("its gate keeps a stranger from waking the GPU, and counts what is spent", async () => {
      const status = () => json("serve", "status", "--name", name);
      await eventually(async () => {
        for (const path of ["/", "/health", "/stats"]) await (await fetch(deployed.url + path)).bytes();
        await new Promise((resolve) => setTimeout(resolve, 5000));
        return await statusFor(deployed.url, "sk-mgpux-wrong") === 403 && (await status()).state === "asleep";
      }, { timeoutMs: 600_000, what: "the GPU to sleep while a stranger calls" });
      const { gate, spend: [today] } = await status();
      assert.ok(gate.running && today.spentUsd > 0 && today.leftUsd > 0);
    });

    await t.step("a redeploy that cannot load is undone, and the URL is kept", async () => {
      const { code, stderr } = await user.run([...deploy, "--", "--no-such-flag"]);
      assert.equal(code, 1);
      assert.match(stderr, /refused one of its arguments[^]*previous version .* is back/);
      const { url, answered } = await json("serve", "warmup", "--name", name);
      assert.deepEqual([url, answered], [deployed.url, true]);
    });

    await servedJourney(t, user, { ...deployed, name });
    await t.step("its proxy token has gone with it", async () => {
      assert.doesNotMatch((await user.run(["doctor"])).stdout, new RegExp(`proxy token .*${name}`));
    });
  } finally {
    await cleanUp();
    Deno.removeSignalListener("SIGINT", interrupt);
  }
});

/** Stops the app if it is live, and removes its folder from the state Volume. */
async function removeTraces(user, env, app) {
  await user.run(["stop", app, "--yes"]);
  await eventually(async () => !(await user.ok(["status", "--json"])).json.apps.some(({ name }) => name === app), {
    what: `${app} to stop. It may still be billing: run \`m-gpux stop ${app}\``,
  });
  const { MODAL_TOKEN_ID: tokenId, MODAL_TOKEN_SECRET: tokenSecret, MODAL_ENVIRONMENT, MODAL_SERVER_URL } = env;
  const account = { name: "live", tokenId, tokenSecret, environment: MODAL_ENVIRONMENT, serverUrl: MODAL_SERVER_URL };
  const state = await findState(await createModal(account));
  if (!state) return;
  const { modal: { rpc }, volume } = state;
  const remove = volume.version === 2 ? rpc.volumeRemoveFile2 : rpc.volumeRemoveFile;
  await orMissing(remove({ volumeId: volume.id, path: appFolder(app), recursive: true }));
}
