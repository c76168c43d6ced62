import assert from "node:assert/strict";
import { join } from "node:path";
import { clientsOf, KEY, keyRecord, OTHER_KEY, runProxy, scratchHome, serve, statusOf } from "../../proxy/harness.ts";
import { newUser } from "../../support/cli.ts";
import { startEngine } from "../../support/engine.ts";
import { startModal, Status } from "../../support/modal/mod.ts";
import { assertRestored, fittedScreen } from "../../support/screen.ts";
import { inTerminal, KEYS } from "../../support/terminal.ts";
import { eventually, freePort } from "../../support/wait.ts";

const TWO_KEYS = [keyRecord({ name: "laptop" }), keyRecord({ name: "lab\x1b[2J模型", key: OTHER_KEY })];
/** The calls that only look. Any other might start a container or count as work for one. */
const LOOKING =
  /^(AuthTokenGet|App(List|Get\w+)|TaskList|TaskGetInfo|Volume(GetOrCreate|ListFiles|GetFile2)|\w+Rates)$/;

const open = (user, ...args) =>
  inTerminal(user, ["serve", "dashboard", "--interval", "1s", ...args], { columns: 80, rows: 24 });

Deno.test("the dashboard of a local server", async (t) => {
  await using engine = await startEngine();
  await using user = await newUser();
  await user.write(join(user.mgpuxHome, "api_keys.json"), JSON.stringify(TWO_KEYS));
  const port = freePort();
  const api = clientsOf(`http://127.0.0.1:${port}`);
  const start = async () => {
    const server = user.start(["serve", "local", "--upstream", engine.url, "--port", String(port)]);
    await server.waitFor(/curl/);
    return server;
  };
  const server = await start();
  const terminal = await open(user);

  await t.step("follows the traffic, within 80 by 24", async () => {
    await terminal.waitFor(/test-model +● ready[^]*on this machine, no cost[^]*Latency +– p50[^]*none has been used/);
    Object.assign(engine.metrics, { waiting: 7, kvCache: 0.42 });
    for (const key of [KEY, KEY, OTHER_KEY, "wrong"]) await statusOf(api.chat({ stream: true }, { key }));
    await terminal.waitFor(/Tokens \d.* peak (?!0\.0)[^]*█[^]*First token +[\d.]+ m?s p50/);
    await terminal.waitFor(/7 waiting[^]*4 all +3 ok .* 42%[^]*1 4xx +0 5xx[^]*9 in +18 out/);
    await terminal.waitFor(/laptop +■+·+ +2 +18 +18\n lab\ufffd\[2J模型 +■+·+ +1 +9 +9/);
    assert.doesNotMatch((await fittedScreen(terminal)).join("\n"), /more lines|sk-mgpux/);
  });

  await t.step("survives being resized", async () => {
    const sizes = [[140, 50, /─{45}/], [44, 10, /more lines/], [80, 12, /Keys 1 of 2/], [80, 24, /lab\ufffd/]];
    for (const [columns, rows, expected] of sizes) {
      await terminal.resize(columns, rows);
      await terminal.waitFor(expected);
      assert.match((await fittedScreen(terminal))[0], /test-model +● ready/);
    }
  });

  await t.step("prints one snapshot without a terminal", async () => {
    const { stdout } = await user.ok(["serve", "dashboard"]);
    assert.match(stdout, /● ready[^]*3 ok[^]*laptop[^]*Data from .*Z, \d+s old\n$/);
    assert.ok(!stdout.includes("\x1b"));
    const { json } = await user.ok(["serve", "dashboard", "--url", `localhost:${port}`, "--json"]);
    assert.partialDeepStrictEqual(json, { app: null, state: "ready", model: "test-model", cost: null });
    assert.deepEqual(json.usage[0].total, { requests: 2, promptTokens: 6, completionTokens: 12 });
  });

  await t.step("keeps its figures through a lost connection, with their age, and recovers", async () => {
    await server.end();
    await terminal.waitFor(/● no connection[^]*3 ok[^]*Retrying. Cannot reach[^]*Data is ([3-9]|\d\d)s old/);
    await start();
    await terminal.waitFor(/^(?![^]*Retrying).*● ready[^]* 0 ok/);
  });

  await t.step("restores the terminal on every way out", async () => {
    // Over a slow link, an arrow key and q arrive together.
    await terminal.type("\x1b[Aq");
    assert.equal(await assertRestored(terminal, 0), "");
    const ways = [(it) => it.type(KEYS.ctrlC), (it) => it.kill("SIGTERM"), (it) => it.kill("SIGHUP")];
    await Promise.all(ways.map(async (leave) => {
      const terminal = await open(user);
      await fittedScreen(terminal);
      await leave(terminal);
      await assertRestored(terminal, 130);
    }));
  });
});

Deno.test("another's server is not shown with this user's keys, and a missing one is an error", async () => {
  await using proxy = await serve();
  await using user = await newUser();
  assert.match((await user.ok(["serve", "dashboard", "--url", proxy.url])).stdout, /cost unknown[^]*only for your own/);
  const { code, stderr } = await user.run(["serve", "dashboard", "--url", "http://127.0.0.1:1"]);
  assert.match(stderr, /Cannot reach http:\/\/127.0.0.1:1/);
  assert.equal(code, 1);
});

Deno.test("the dashboard of a deployment", async (t) => {
  await using modal = await startModal();
  await using engine = await startEngine();
  await using keys = await scratchHome(TWO_KEYS);
  await using user = await newUser(modal.env());
  const { app, fn, folder, url } = await modal.addDeployment();
  const terminal = await open(user, "--url", url);
  const refreshes = async (count) => {
    const target = modal.requests("TaskList").length + count;
    await eventually(() => modal.requests("TaskList").length >= target);
  };
  /** What runs in a container: the real proxy, writing to the state volume. */
  const report = (task) => runProxy(keys, { upstream: engine.url }, { stateDir: folder, instance: task.id });
  const downloadsOf = ({ id }) => modal.requests("VolumeGetFile2").filter(({ path }) => path.includes(id)).length;

  await t.step("leaves a sleeping one asleep", async () => {
    await terminal.waitFor(/m-gpux-llm-api +● asleep[^]*\$0.00 today[^]*does not wake it/);
    await refreshes(2);
    assert.deepEqual([fn.requests, modal.runningTasks(app).length], [0, 0]);
  });

  const task = modal.addTask(app, { startedAt: Date.now() / 1000 - 1800 });
  await t.step("shows a container from its start, with its traffic and cost", async () => {
    await terminal.waitFor(/● starting/);
    await using proxy = await report(task);
    await statusOf(proxy.chat());
    await terminal.waitFor(/test-model +● ready[^]*1 ok[^]*laptop .* 1 +9 +9/);
    const { json: { cost, instances } } = await user.ok(["serve", "dashboard", "--json"]);
    assert.equal(instances[0].id, task.id);
    assert.ok(cost.usdPerHour > 0.5 && Math.abs(cost.runningUsd / cost.usdPerHour - 0.53) <= 0.03);
    await terminal.waitFor(new RegExp(`\\$${cost.usdPerHour.toFixed(2)}/h · ~\\$0.\\d\\d so far`));
  });

  await t.step("shows the age of a container's last report, not of its own reading", async () => {
    const path = join(folder, "metrics", `${task.id}.json`);
    const snapshot = JSON.parse(await Deno.readTextFile(path));
    await Deno.writeTextFile(path, JSON.stringify({ ...snapshot, writtenAt: new Date(Date.now() - 300_000) }));
    await terminal.waitFor(/Data is 5m( \d+s)? old/);
  });

  await t.step("adds up several containers, and survives losing Modal", async () => {
    const second = modal.addTask(app);
    await using proxy = await report(second);
    await statusOf(proxy.chat());
    await terminal.waitFor(/2 containers[^]*2 ok[^]*laptop .* 2 +18 +18/);
    const lift = modal.fault({ code: Status.UNAVAILABLE });
    await terminal.waitFor(/● no connection[^]*2 ok[^]*Retrying. .*Modal/);
    lift();
    await terminal.waitFor(/● ready/);
  });

  await t.step("keeps usage when it sleeps again, without downloading it over and over", async () => {
    for (const running of modal.runningTasks(app)) modal.endTask(running);
    await Deno.writeTextFile(join(folder, "usage", "ta-damaged.json"), "{");
    await terminal.waitFor(/● asleep[^]*Cannot read[^]*ta-damaged.json[^]*laptop .* 2 +18 +18/);
    const downloads = downloadsOf(task);
    await refreshes(2);
    assert.equal(downloadsOf(task), downloads);
  });

  await t.step("does not show the model of an earlier deploy", async () => {
    await terminal.waitFor(/m-gpux-llm-api +test-model +● asleep/);
    app.deployedAt = Date.now() / 1000;
    await terminal.waitFor(/m-gpux-llm-api +● asleep/);
  });

  await t.step("notices that it was stopped", async () => {
    await modal.stopApp(app);
    await terminal.waitFor(/● stopped/);
    await terminal.type("q");
    await assertRestored(terminal, 0);
  });

  await t.step("never called the URL, a container or anything that changes Modal's state", async () => {
    assert.equal(fn.requests, 0);
    assert.deepEqual(modal.calls.map(({ rpc }) => rpc).filter((rpc) => !LOOKING.test(rpc)), []);
    assert.ok(modal.requests("VolumeGetOrCreate").every(({ objectCreationType }) => objectCreationType === 0));
    await statusOf(fetch(`${url}/health`));
    assert.equal(fn.requests, 1, "a request would have been counted");
  });
});
