import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { connect } from "node:net";
import { AppState } from "../support/modal/apps.ts";
import { startModal, Status } from "../support/modal/mod.ts";
import { addDeployment, addSession, addWarmGate, signedInUser } from "../support/running_apps.ts";

const places = ({ json }) => json.apps.map(({ profile, environment, name }) => `${profile}/${environment}/${name}`);

Deno.test("status lists our live apps and prices them, with CPU and memory", async () => {
  await using modal = await startModal();
  await using user = await signedInUser(modal);
  assert.equal((await user.ok(["status"])).stdout, 'Nothing is running in "acme".\n');

  modal.rates.gpu_hour_cost_l4 = "1.00";
  addDeployment(modal, { containers: 2 });
  addDeployment(modal, { name: "m-gpux-asleep", containers: 0 });
  addSession(modal);
  modal.endTask(addSession(modal, { name: "m-gpux-hub-over" }).task);
  modal.addTask(modal.addApp({ description: "m-gpux-old", state: AppState.disconnected }), {
    gpuType: "A10G",
    startedAt: 0,
  });
  await modal.stopApp(addDeployment(modal, { name: "m-gpux-stopped" }));
  addDeployment(modal, { name: "not-m-gpux" });

  const { json } = await user.ok(["status", "--json"]);
  assert.deepEqual(json.apps.map((app) => [app.name, app.kind, app.state, app.containers, app.gpu, app.usdPerHour]), [
    ["m-gpux-asleep", "serve", "idle", 0, "L4", 0],
    ["m-gpux-hub-notes", "hub", "running", 1, "T4:2", 1.4179],
    ["m-gpux-llm-api", "serve", "running", 2, "L4", 2.3172],
    ["m-gpux-old", null, "starting", 1, "A10G", 1.1],
  ]);
  assert.deepEqual([json.usdPerHour, json.failed], [4.8351, []]);

  modal.fault({ rpc: "WorkspaceBillingRates", code: Status.PERMISSION_DENIED });
  const { stdout } = await user.ok(["status"]);
  assert.match(stdout, /^m-gpux-llm-api +running +L4 ×2 +3h.* \$1\.92$/m);
  assert.match(stdout, /^m-gpux-old +starting, detached/m);
  assert.match(stdout, /Burning \$4\.44 an hour, \$106\.44 a day \(list prices of 20/);
});

Deno.test("an idle app is called free only if nothing of it bills", async () => {
  await using modal = await startModal();
  await using user = await signedInUser(modal);
  addWarmGate(modal);
  const { stdout, stderr } = await user.ok(["status"]);
  assert.match(stdout, /idle[^]*Burning \$0\.01 an hour/);
  assert.doesNotMatch(stderr, /is free/);

  addDeployment(modal, { name: "m-gpux-asleep", containers: 0 });
  assert.match((await user.ok(["status"])).stderr, /at \$0\.00 is free/);
});

Deno.test("each profile uses its own token and environment", async (t) => {
  await using modal = await startModal();
  modal.workspace.environments.push("dev");
  const lab = modal.addWorkspace("lab", { environments: ["main", "staging"] });
  const twin = { ...lab, name: "twin" };
  const config = modal.profiles([modal.workspace, lab, twin]).replace(
    "\n",
    '\nenvironment = "dev"\nloglevel = "critical"\n',
  );
  await using user = await signedInUser(modal, config);
  addDeployment(modal, { name: "m-gpux-a" });
  addDeployment(modal, { name: "m-gpux-b", environment: "dev" });
  addDeployment(modal, { name: "m-gpux-c", workspace: lab });
  addDeployment(modal, { name: "m-gpux-d", workspace: lab, environment: "staging" });
  const status = (args, env) => user.ok(["status", "--json", ...args], { env });

  await t.step("the active one by default, and --env changes its environment", async () => {
    assert.deepEqual(places(await status([])), ["acme/dev/m-gpux-b"]);
    assert.deepEqual(places(await status(["--env", "main"])), ["acme/main/m-gpux-a"]);
  });

  await t.step("--profile and --all outrank the variables, and one workspace is listed once", async () => {
    const env = { ...modal.env(), MODAL_ENVIRONMENT: "dev" };
    assert.deepEqual(places(await status(["--profile", "lab"], env)), ["lab/null/m-gpux-c"]);
    assert.deepEqual(places(await status(["--all"], env)), [
      "acme/main/m-gpux-a",
      "acme/dev/m-gpux-b",
      "lab/main/m-gpux-c",
      "lab/staging/m-gpux-d",
    ]);
  });

  await t.step("a token in the variables overrides the active profile, which is said", async () => {
    const other = modal.addWorkspace("other");
    addDeployment(modal, { name: "m-gpux-e", workspace: other });
    const result = await status([], modal.env(other));
    assert.deepEqual(places(result), ["MODAL_TOKEN_ID/null/m-gpux-e"]);
    assert.match(result.stderr, /override the profile "acme"/);
    assert.equal(places(await status(["--all"], modal.env(other))).length, 5);
  });

  await t.step("half a token in the variables fails, and hides no profile's apps", async () => {
    const env = { MODAL_TOKEN_ID: "ak-1" };
    assert.match((await user.run(["status"], { env })).stderr, /MODAL_TOKEN_SECRET is not/);
    const { code, json } = await user.run(["status", "--all", "--json"], { env });
    assert.deepEqual([code, json.apps.length, json.failed.length], [1, 4, 1]);
  });
});

Deno.test("what could not be looked at is never reported as nothing", async () => {
  await using modal = await startModal();
  await using user = await signedInUser(modal);
  const lift = modal.fault({ rpc: "AppList", code: Status.PERMISSION_DENIED, details: "No access" });
  const blind = await user.run(["status"]);
  assert.deepEqual([blind.code, blind.stdout], [1, ""]);
  assert.match(blind.stderr, /acme: Cannot list apps: No access[^]*may be billing/);

  lift();
  addDeployment(modal);
  modal.fault({ rpc: "TaskList", code: Status.PERMISSION_DENIED });
  const { code, json } = await user.run(["status", "--json"]);
  assert.deepEqual([code, json.usdPerHour, json.apps[0].state, json.apps[0].usdPerHour], [1, null, "running", null]);
});

Deno.test("ten accounts are asked side by side", async () => {
  await using modal = await startModal();
  for (let n = 1; n < 10; n++) addDeployment(modal, { workspace: modal.addWorkspace(`team-${n}`) });
  await using user = await signedInUser(modal);
  // No account gets its answer until all ten have asked.
  const everyone = Promise.withResolvers();
  modal.handle({
    async EnvironmentList() {
      if (modal.requests("EnvironmentList").length === 10) everyone.resolve();
      await everyone.promise;
      return { items: [{ name: "main", default: true }] };
    },
  });
  assert.equal((await user.ok(["status", "--all", "--json"])).json.apps.length, 9);
  assert.equal(modal.requests("AuthTokenGet").length, 10);
});

Deno.test("HTTPS_PROXY is used, though gRPC knows only the lower-case name", async () => {
  await using modal = await startModal();
  await using user = await signedInUser(modal);
  const tunnels = [];
  const proxy = createServer().on("connect", (request, client) => {
    tunnels.push(request.url);
    const upstream = connect(modal.port, "127.0.0.1", () => client.write("HTTP/1.1 200 OK\r\n\r\n"));
    for (const [from, to] of [[client, upstream], [upstream, client]]) from.on("error", () => to.destroy()).pipe(to);
  });
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  user.defer(() => proxy.close());

  await user.ok(["status"], { env: { HTTPS_PROXY: `http://127.0.0.1:${proxy.address().port}` } });
  assert.deepEqual(tunnels, [`127.0.0.1:${modal.port}`]);
});
