import assert from "node:assert/strict";
import { join } from "node:path";
import { newUser } from "../cli.ts";
import { testPython } from "../python.ts";
import { eventually } from "../wait.ts";
import { startModal, Status } from "./mod.ts";

Deno.test("an app with a web Function and a Server", async (t) => {
  await using modal = await startModal();
  await using user = await newUser({ ...modal.env(), MODAL_IMAGE_BUILDER_VERSION: "2025.06" });
  const { rpc } = await modal.connect();
  await Deno.copyFile(join(import.meta.dirname, "servers_app.py"), join(user.cwd, "servers_app.py"));
  await Deno.writeTextFile(join(user.cwd, "mgpux_gate.json"), JSON.stringify({ host: "0.0.0.0", port: 8000 }));
  const { python } = await testPython();
  const { code, stdout, stderr } = await user.spawn([python, "-m", "modal", "deploy", "servers_app.py"]).finished;
  assert.equal(code, 0, stdout + stderr);
  modal.useEngine(user.cwd);
  modal.workspace.proxyTokens = "scoped";

  const app = modal.find("ap", "pair");
  const [front, engine] = [modal.functionOf(app), modal.functionOf(app, "Engine")];
  const { tokenId, tokenSecret } = await rpc.webhookTokenCreate({ name: "test" });
  const token = { "modal-key": tokenId, "modal-secret": tokenSecret };
  async function statusOf(headers) {
    const response = await fetch(engine.url, { headers });
    await response.body.cancel();
    return response.status;
  }
  const answerOf = async (url) => await (await fetch(url, { headers: token })).json();
  const logged = (text) =>
    eventually(async () => {
      const range = { since: new Date(Date.now() - 3_600_000), until: new Date() };
      return JSON.stringify(await rpc.appFetchLogs({ appId: app.id, ...range })).includes(text);
    }, { what: text });
  const readyEngine = () => eventually(() => engine.containers.find(({ ready, finishedAt }) => ready && !finishedAt));

  await t.step("starts no GPU for a missing, wrong or unscoped token, or for a lookup", async () => {
    const statuses = [{}, { ...token, "modal-secret": "ws-wrong" }, token].map(statusOf);
    assert.deepEqual(await Promise.all(statuses), [401, 401, 403]);
    const { secret, engine: url } = await answerOf(front.url);
    assert.deepEqual([secret, url, modal.gpuStarts()], ["of the front", engine.url, 0]);
  });

  await t.step("answers 503 until the container that this starts is ready", async () => {
    await rpc.webhookTokenEnvironmentAdd({ tokenId, environmentId: "en-main" });
    assert.equal(await statusOf(token), 503);
    const { id } = await readyEngine();
    assert.deepEqual(await answerOf(engine.url), { task: id, secret: null, engine: engine.url });
    assert.equal(await statusOf({ authorization: `Bearer ${tokenId}.${tokenSecret}` }), 200);
    assert.deepEqual([modal.gpuStarts(app), (await rpc.taskGetInfo({ taskId: id })).info.gpuType], [1, "L4"]);
  });

  await t.step("replaces a Server that is killed, and runs a preempted input again", async () => {
    const [[killed], [preempted]] = [engine.containers, front.containers];
    const answer = answerOf(`${front.url}/hang/${preempted.id}`);
    await logged("asked /hang");
    await Promise.all([modal.killContainer(engine, { status: 10 }), modal.preemptContainer(front)]);
    assert.notEqual((await answer).task, preempted.id);
    await readyEngine();
    assert.deepEqual([killed.result.status, preempted.result.status, modal.gpuStarts()], [10, 6, 2]);
  });

  await t.step("scales a Server down once its last client has left, and only that function", async () => {
    const [[task], leave] = [engine.containers, new AbortController()];
    const held = fetch(`${engine.url}/until-closed`, { headers: token, signal: leave.signal });
    await logged("asked /until-closed");
    modal.shortenIdle(1, "Engine");
    await answerOf(front.url);
    assert.ok(!task.draining);
    leave.abort();
    await assert.rejects(held);
    await task.run;
    await logged("the exit method ran");
    assert.deepEqual([task.result.status, modal.runningTasks().length, modal.gpuStarts()], [1, 1, 2]);
  });

  await t.step("retries a warm container that crashes, until a redeploy resets the autoscaler", async () => {
    modal.fault({ rpc: "ContainerServerLifecycleReady", code: Status.PERMISSION_DENIED });
    await answerOf(`${front.url}/warm`);
    await eventually(() => modal.gpuStarts() >= 4);
    assert.equal(modal.all("ta").filter(({ gpuType }) => gpuType)[2].result.status, 5);
    const { id: appId, name, state: appState, functionIds, definitionIds } = app;
    await rpc.appPublish({ appId, name, appState, functionIds, definitionIds });
    assert.equal(engine.minContainers, 0);
  });

  await t.step("is refused where public addresses are blocked, or too many", async () => {
    const create = ({ id, definition }) =>
      rpc.functionCreate({ appId: app.id, existingFunctionId: id, function: definition.function });
    modal.workspace.blocksPublic = ["main"];
    await assert.rejects(create(front), /blocks unauthenticated/);
    await create(engine);
    modal.workspace.webEndpointLimit = 1;
    await assert.rejects(create(engine), /reached limit of 1 web endpoints/);
  });

  await t.step("refuses a deleted token at once", async () => {
    await rpc.webhookTokenDelete({ tokenId });
    assert.equal(await statusOf(token), 401);
    await assert.rejects(rpc.webhookTokenDelete({ tokenId }), { code: Status.NOT_FOUND });
    modal.workspace.proxyTokens = "forbidden";
    await assert.rejects(rpc.webhookTokenCreate({}), { code: Status.PERMISSION_DENIED });
  });
});
