import assert from "node:assert/strict";
import { newHub } from "../../support/hub.ts";
import { Status } from "../../support/modal/mod.ts";
import { eventually } from "../../support/wait.ts";

const LAUNCH = ["hub", "jupyter", "--yes", "--no-open"];

Deno.test("a launch that is interrupted or fails leaves nothing running", async (t) => {
  await using hub = await newHub();
  const { modal, user } = hub;

  /** Launches, sends `signal` once `rpc` has been called again, and returns the result. */
  async function interruptAt(rpc, signal = "SIGINT") {
    const before = modal.requests(rpc).length;
    const launch = user.start(LAUNCH);
    await eventually(() => modal.requests(rpc).length > before);
    launch.kill(signal);
    return await launch.finished;
  }

  await t.step("Ctrl-C while the app is being made", async () => {
    modal.fault({ rpc: "AppGetOrCreate", latencyMs: 500, times: 1 });
    assert.equal((await interruptAt("AppGetOrCreate")).code, 130);
    assert.equal(modal.all("ap").length, 1);
    hub.assertNothingLeft();
  });

  await t.step("a hang-up before the sandbox's id is known", async () => {
    modal.fault({ rpc: "SandboxCreate", hang: true, times: 1 });
    assert.equal((await interruptAt("SandboxCreate", "SIGHUP")).code, 130);
    hub.assertNothingLeft();
  });

  const free = modal.withholdCapacity();
  await t.step("Ctrl-C while waiting for capacity", async () => {
    const { code, stderr, stdout } = await interruptAt("SandboxGetTaskId");
    assert.deepEqual([code, stdout, hub.sandbox.task.startedAt], [130, "", 0]);
    assert.match(stderr, /Waiting for a free T4[^]*Interrupted\s+Nothing is left running/);
    hub.assertNothingLeft();
  });

  await t.step("the sandbox is still ended if its app cannot be stopped", async () => {
    const lift = modal.fault({ rpc: "AppStop", code: Status.PERMISSION_DENIED });
    assert.equal((await interruptAt("SandboxGetTaskId")).code, 130);
    assert.deepEqual(modal.runningTasks(), []);
    lift();
    await modal.stopApp(hub.sandbox.app);
  });

  await t.step("if neither can be, it says what may be billing", async () => {
    const lifts = ["AppStop", "SandboxTerminate"].map((rpc) => modal.fault({ rpc, code: Status.PERMISSION_DENIED }));
    const { code, stderr } = await interruptAt("SandboxGetTaskId");
    assert.equal(code, 1);
    assert.match(stderr, new RegExp(`may still be billing.*m-gpux stop ${hub.sandbox.app.name}`));
    assert.doesNotMatch(stderr, /nothing is left running/i);
    lifts.forEach((lift) => lift());
    await modal.stopApp(hub.sandbox.app);
  });
  free();

  await t.step("a package that does not install", async () => {
    const lift = modal.failBuilds(/m-gpux-pip/, "ERROR: No matching distribution found for nmupy\n");
    const { code, stderr } = await user.run([...LAUNCH, "--pip", "nmupy", "--quiet"]);
    assert.equal(code, 1);
    assert.match(stderr, /No matching distribution found for nmupy[^]*Cannot build the image/);
    hub.assertNothingLeft();
    lift();
  });

  await t.step("no payment method", async () => {
    modal.fault({ rpc: "SandboxCreate", code: Status.INVALID_ARGUMENT, details: "Add a payment method", times: 1 });
    assert.match((await user.run(LAUNCH)).stderr, /Every GPU needs a payment method/);
    hub.assertNothingLeft();
  });

  await t.step("Jupyter that dies as it starts", async () => {
    const [free, earlier] = [modal.withholdCapacity(), hub.sandbox];
    const launch = user.start(LAUNCH);
    await eventually(() => hub.sandbox !== earlier);
    const { env, bin } = modal.containerOf(hub.sandbox.task);
    await Deno.writeTextFile(`${bin}/jupyterlab.py`, "print('ImportError: no tornado'); raise SystemExit(3)\n");
    env.PYTHONPATH = bin;
    free();
    const { code, stdout, stderr } = await launch.finished;
    assert.deepEqual([code, stdout], [1, ""]);
    assert.match(stderr, /ImportError: no tornado[^]*ended before it was ready.*exit code 3/);
    hub.assertNothingLeft();
  });

  await t.step("an environment that blocks tunnels is found before anything is built", async () => {
    const apps = modal.all("ap").length;
    modal.workspace.blocksPublic = [modal.workspace.environments[0]];
    assert.match((await user.run(LAUNCH)).stderr, /blocks public addresses/);
    assert.equal(modal.all("ap").length, apps);
    await hub.detach("shell");
    await modal.stopApp(hub.sandbox.app);
    modal.workspace.blocksPublic = [];
  });

  await t.step("a missing secret is found before anything is made", async () => {
    const apps = modal.all("ap").length;
    assert.match((await user.run([...LAUNCH, "--secret", "wandb"])).stderr, /Cannot attach the secret "wandb"/);
    assert.equal(modal.all("ap").length, apps);
  });
});

Deno.test("a launcher that is killed leaves a sandbox that others can see and that ends by itself", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  const free = modal.withholdCapacity();
  const launch = user.start(["hub", "shell", "--detach", "--yes", "--idle", "off"]);
  const { definition } = await eventually(() => hub.sandbox);
  launch.kill("SIGKILL");
  await launch.finished;
  assert.deepEqual((await user.ok(["hub", "list", "--json"])).json.map(({ state }) => state), ["starting"]);

  // Five minutes, as the sandbox experiences them.
  definition.entrypointArgs[definition.entrypointArgs.indexOf("--claim-within=300")] = "--claim-within=0.1";
  free();
  assert.equal((await hub.report()).reason, "unclaimed");
  assert.match((await user.run(["hub", "open"])).stderr, /stopped itself because nobody connected/);
});

Deno.test("an app with no sandbox is spared while it may be another terminal's launch", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  modal.fault({ rpc: "ImageGetOrCreate", hang: true });
  const launch = user.start(LAUNCH);
  await eventually(() => modal.requests("ImageGetOrCreate").length > 0);
  launch.kill("SIGKILL");
  const [app] = modal.liveApps();
  const namesake = modal.addApp({ name: "m-gpux-hub-api", createdAt: 1 });

  await user.ok(["hub", "list"]);
  assert.deepEqual(modal.liveApps(), [app, namesake]);
  app.createdAt -= 86_400;
  assert.ok(!(await user.ok(["status", "--json"])).json.apps.some(({ id }) => id === app.id));
  await user.ok(["hub", "list"]);
  assert.deepEqual(modal.liveApps(), [namesake]);
});

Deno.test("a session whose image is being built is listed, and a stop keeps its GPU from starting", async (t) => {
  await using hub = await newHub();
  const { modal, user } = hub;
  await user.write("job.sh", "sleep 600\n");
  for (const flags of [[], ["--restarts", "1"]]) {
    await t.step(flags[0] ?? "a plain run", async () => {
      const { promise: until, resolve: finishBuild } = Promise.withResolvers();
      const builds = modal.requests("ImageGetOrCreate").length;
      modal.fault({ rpc: "ImageGetOrCreate", until, times: 1 });
      const launch = user.start(["hub", "run", "--gpu", "L4", "--yes", "--detach", ...flags, "job.sh"]);
      await eventually(() => modal.requests("ImageGetOrCreate").length > builds);

      const { apps } = (await user.ok(["status", "--json"])).json;
      assert.deepEqual(apps.map(({ state, gpu }) => [state, gpu]), [["starting", "L4"]]);
      assert.equal((await user.ok(["stop", "--all", "--yes", "--json"])).json.stopped.length, 1);
      finishBuild();
      const { code, stderr } = await launch.finished;
      assert.deepEqual([code, modal.all("sb")], [1, []], stderr);
      assert.match(stderr, /was stopped while its image was being built/);
      hub.assertNothingLeft();
    });
  }
});

Deno.test("losing touch with a running script leaves it running, and says so", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  await user.write("long.sh", "echo started; sleep 600\n");
  modal.fault({ rpc: "SandboxWait", code: Status.UNAVAILABLE, times: 5 });
  modal.fault({
    rpc: "SandboxWait",
    code: Status.UNAUTHENTICATED,
    when: () => modal.requests("SandboxWait").length > 6,
  });
  const { code, stderr } = await user.run(["hub", "run", "long.sh", "--yes"]);
  assert.equal(code, 1);
  assert.match(stderr, /still running, at \$0\.83 an hour[^]*m-gpux stop m-gpux-hub-[^]*rejected the token/);
  assert.equal(modal.runningTasks().length, 1);
});
