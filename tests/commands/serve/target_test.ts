import assert from "node:assert/strict";
import { deployScene } from "../../support/deploying.ts";
import { startEngine } from "../../support/engine.ts";
import { startLocalServer } from "../../support/local_server.ts";
import { AppState } from "../../support/modal/apps.ts";
import { Status } from "../../support/modal/mod.ts";
import { eventually } from "../../support/wait.ts";

Deno.test("the verbs that act on one deployment", async (t) => {
  await using scene = await deployScene({ engine: false });
  const { modal, user } = scene;
  const appOf = async (...flags) => (await user.ok(["serve", "status", "--json", ...flags])).json.app;
  async function fails(args, expected, message) {
    const { code, stderr } = await user.run(["serve", ...args]);
    assert.equal(code, expected, stderr);
    assert.match(stderr, message);
  }

  await t.step("tell no deployment from an account that cannot be read", async () => {
    await fails(["status"], 1, /There is no deployment in "acme"/);
    const lift = modal.fault({ rpc: "AppList", code: Status.PERMISSION_DENIED });
    await fails(["stop", "--yes"], 1, /Cannot list apps/);
    lift();
  });

  const coder = modal.addDeployment({ name: "m-gpux-coder" });

  await t.step("take the only one, and never guess among several", async () => {
    assert.equal(await appOf(), "m-gpux-coder");
    const other = modal.addDeployment({ name: "m-gpux-other" });
    await fails(["stop", "--yes"], 2, /--name with one of coder, other/);
    await fails(["logs", "--name", "codr"], 1, /Did you mean `coder`/);
    assert.equal(await appOf("--url", `${other.url}/v1/`), "m-gpux-other");
    assert.equal(other.fn.requests, 0);
    await user.ok(["serve", "stop", "--name", "m-gpux-other", "--yes"]);
    assert.deepEqual(modal.liveApps(), [coder.app]);
  });

  await t.step("do not call a live app absent, and stop it rather than another", async () => {
    modal.log(modal.addApp({ name: "m-gpux-old" }), "one\nhello\n");
    assert.equal((await user.ok(["serve", "logs", "--name", "old", "--tail", "1"])).stdout, "hello\n");
    await fails(["status", "--name", "old"], 1, /"m-gpux-old" is live[^]*`m-gpux stop m-gpux-old`/);
    await user.ok(["serve", "stop", "--name", "old", "--yes"]);
    modal.addApp({ name: "m-gpux-llm-api", state: AppState.initializing });
    await user.ok(["serve", "stop", "--yes"]);
    assert.deepEqual(modal.liveApps(), [coder.app]);
  });

  await t.step("know the address of a local server", async () => {
    await using engine = await startEngine();
    const { url, process } = await startLocalServer(user, ["--upstream", engine.url]);
    await fails(["stop", "--url", url], 1, /is a `serve local`[^]*Ctrl-C/);
    assert.equal(await appOf("--url", url), null);
    assert.equal((await user.ok(["serve", "warmup", "--url", url, "--json"])).json.ready, true);
    await process.end();
  });

  await t.step("print the log as whole, harmless lines, and follow it without repeats", async () => {
    for (const text of ["first ha", "lf\n", `token hf_${"a".repeat(30)} \x1b]0;title\x07\n`]) {
      modal.log(coder.app, text);
    }
    const follow = user.start(["serve", "logs", "--follow"]);
    await eventually(() => modal.requests("AppGetLogs").length > 0);
    modal.log(coder.app, "later\n");
    await follow.waitFor(/later/);
    follow.kill("SIGINT");
    const { code, stdout } = await follow.finished;
    assert.deepEqual([code, stdout], [130, "first half\ntoken hf_*** ]0;title\nlater\n"]);
    assert.equal(coder.fn.requests, 0);
  });

  await t.step("say what may be billing when a warm-up is interrupted", async () => {
    await scene.deploy("Qwen/Qwen3-8B", "--no-wait");
    const warmup = user.start(["serve", "warmup", "--profile", "acme"]);
    await eventually(() => modal.runningTasks().length > 0);
    warmup.kill("SIGINT");
    const { code, stderr } = await warmup.finished;
    assert.equal(code, 130);
    assert.match(
      stderr,
      /costs \$1\.05 an hour[^]*bills until it is idle. `m-gpux stop m-gpux-llm-api --profile acme` ends it/,
    );
  });
});
