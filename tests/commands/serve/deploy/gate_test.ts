import assert from "node:assert/strict";
import { join } from "node:path";
import { mapLimited } from "../../../../lib/base/waiting.ts";
import { appFolder, STATE_VOLUME } from "../../../../lib/launch/state.ts";
import { hashKey } from "../../../../proxy/formats/keys.ts";
import { APP, chat, deployScene, MODEL, statusFor } from "../../../support/deploying.ts";
import { Status } from "../../../support/modal/mod.ts";
import { eventually } from "../../../support/wait.ts";

Deno.test("behind a gate", async (t) => {
  await using scene = await deployScene();
  const { modal, user, hub, vllm } = scene;
  const json = async (...args) => (await user.ok([...args, "--json"])).json;
  modal.workspace.proxyTokens = "scoped";
  const { key: spent } = await json("serve", "keys", "create", "--name", "spent", "--tokens-per-day", "3");
  const { key } = await json("serve", "keys", "create", "--name", "good");
  const { url, ready } =
    (await user.ok(["serve", "deploy", MODEL, "--yes", "--json"], { env: { HF_TOKEN: hub.token } })).json;
  const starts = () => modal.gpuStarts(scene.app());

  await t.step("the token reaches only the gate, and Hugging Face's only the engine", () => {
    const [[token], [gate], [engine]] = [modal.proxyTokens(), modal.functionOf(scene.app()).containers, scene.gpus()];
    const holds = ({ env }, secret) => Object.values(env).includes(secret);
    assert.deepEqual([ready, token.name, token.environmentIds.length], [true, `${APP} in main`, 1]);
    assert.deepEqual([holds(gate, token.secret), holds(engine, token.secret)], [true, false]);
    assert.deepEqual([holds(gate, hub.token), holds(engine, hub.token)], [false, true]);
  });

  await t.step("another token of the workspace does not open the engine", async () => {
    const token = Object.assign(modal.addProxyToken("a colleague's"), { scoped: false });
    const headers = { "modal-key": token.id, "modal-secret": token.secret, authorization: `Bearer ${key}` };
    const response = await fetch(`${scene.engine().url}/v1/models`, { headers });
    assert.match(await response.text(), /Invalid API key/);
    modal.delete(token);
  });

  await t.step("a thousand keyless, wrong and spent requests start no GPU", async () => {
    await eventually(async () => (await chat(url, spent)).status === 429);
    await modal.scaleToZero(scene.app(), "Engine");
    const before = [starts(), scene.engine().requests];
    const gets = ["/", "/health", "/health?wake=1", "/stats", "/metrics", "/docs", "/v1/models", "/robots.txt"];
    const calls = [
      ...gets.map((path) => ["GET", path]),
      ["OPTIONS", "/v1/messages"],
      ["POST", "/v1/chat/completions"],
      ["POST", "/v1/embeddings"],
    ];
    const statuses = await mapLimited([...Array(1000).keys()], 20, async (index) => {
      const [[method, path], bearer] = [calls[index % calls.length], [undefined, "sk-mgpux-wrong", spent][index % 3]];
      const headers = { "content-type": "application/json", ...bearer && { authorization: `Bearer ${bearer}` } };
      const response = await fetch(url + path, { method, headers, body: method === "POST" ? "{}" : undefined });
      await response.bytes();
      return response.status;
    });
    assert.deepEqual([...new Set(statuses)].sort(), [200, 204, 401, 403, 404, 429]);
    assert.equal(await statusFor(url, key), 200);
    assert.deepEqual([starts(), scene.engine().requests], before);
    await eventually(async () => (await (await fetch(`${url}/health`)).json()).status === "asleep");
  });

  await t.step("the gate is priced, and never counted as a GPU", async () => {
    const [[row], status, reading] = [
      (await json("status")).apps,
      await json("serve", "status"),
      await json("serve", "dashboard"),
    ];
    assert.deepEqual([row.state, row.containers, row.usdPerHour], ["idle", 0, 0.007912]);
    assert.deepEqual([status.state, status.containers, status.gate.running, reading.state], [
      "asleep",
      [],
      true,
      "asleep",
    ]);
    assert.ok(status.spend[0].spentUsd > 0 && reading.spend[1].spentUsd > 0);
    assert.match((await user.run(["load", "probe", "--once"])).stderr, /Nothing is running/);
    assert.ok((await json("serve", "keys", "usage")).total.estimatedUsd > 0);
  });

  await t.step("a good request waits through both starts, and a spent key stays spent", async () => {
    await modal.scaleToZero(scene.app());
    const before = starts();
    const [good, refused] = await Promise.all([chat(url, key), chat(url, spent)]);
    assert.deepEqual([good.status, refused.status, starts()], [200, 429, before + 1]);
  });

  await t.step("what an earlier gate serves after this one has started counts towards a quota, once", async () => {
    const { key } = await json("serve", "keys", "create", "--name", "late", "--tokens-per-day", "1000");
    const left = async () => {
      const body = JSON.stringify({ model: MODEL, prompt: "word ".repeat(4000) });
      const headers = { authorization: `Bearer ${key}` };
      const { error } = await (await fetch(`${url}/v1/completions`, { method: "POST", headers, body })).json();
      return /has (\d+) of its 1000 left/.exec(error.message)?.[1];
    };
    const serveElsewhere = (completionTokens) => {
      const writtenAt = new Date().toISOString();
      const usage = { name: "late", requests: 1, promptTokens: 0, completionTokens };
      const days = { [writtenAt.slice(0, 10)]: { [hashKey(key)]: usage } };
      const path = join(modal.find("vo", STATE_VOLUME).path, appFolder(APP), "usage", "ta-earlier.json");
      Deno.writeTextFileSync(path, JSON.stringify({ version: 1, instance: "ta-earlier", writtenAt, days }));
    };
    serveElsewhere(100);
    await modal.scaleToZero(scene.app(), "serve");
    await eventually(async () => await left() === "900");
    serveElsewhere(300);
    await eventually(async () => await left() === "700");
  });

  await t.step("the GPU goes to sleep while a monitor and a front end poll", async () => {
    modal.shortenIdle(3000, "Engine");
    await eventually(async () => {
      await Promise.all(["/health", "/stats"].map(async (path) => (await fetch(url + path)).bytes()));
      return await statusFor(url, key) === 200 && scene.gpus().length === 0;
    });
  });

  await t.step("clients that retry a model that cannot load buy one start", async () => {
    vllm.configure({ fail: "oom" });
    const before = vllm.starts().length;
    for (let round = 0; round < 3; round++) {
      assert.match((await chat(url, key)).error.message, /ran out of memory/);
      await eventually(() => scene.gpus().length === 0);
    }
    assert.equal(vllm.starts().length, before + 1);
  });

  await t.step("of our own commands, only a warm-up buys another", async () => {
    const before = vllm.starts().length;
    await user.write("rows.csv", "text\nHello\n");
    const batch = ["batch", "rows.csv", "--prompt", "{text}", "--out", "answers.csv"];
    const stranger = { env: { MODAL_CONFIG_PATH: "none", MGPUX_API_KEY: key } };
    for (
      const [args, options] of [[batch], [["connect", "aider", "--print", "--model", MODEL]], [["chat", "Hi"]], [[
        ...batch,
        "--url",
        url,
      ], stranger]]
    ) {
      const { code, stderr } = await user.run(["serve", ...args], options);
      assert.deepEqual([code, vllm.starts().length], [1, before], stderr);
      assert.match(stderr, options ? /`m-gpux serve warmup --url http/ : /ran out of memory[^]*`m-gpux serve warmup/);
    }
    vllm.configure({});
    assert.equal((await json("serve", "warmup")).answered, true);
  });

  await t.step("status and the dashboard tell of a failure that only the gate has seen", async () => {
    await modal.scaleToZero(scene.app(), "Engine");
    const [token] = modal.proxyTokens();
    const environments = token.environmentIds.splice(0);
    assert.match((await chat(url, key)).error.message, /gate was refused/);
    await eventually(async () => (await json("serve", "status")).failure?.kind === "gate_refused");
    assert.doesNotMatch((await user.ok(["serve", "status"])).stderr, /next request .* wakes it/);
    const { stdout } = await user.ok(["serve", "dashboard"]);
    assert.match(stdout, /gate was refused[^]*warmup/);
    assert.doesNotMatch(stdout, /a request does/);
    token.environmentIds.push(...environments);
  });

  await t.step("an app that is stopped from elsewhere leaves a token, which doctor finds", async () => {
    assert.doesNotMatch((await user.run(["doctor"])).stdout, /proxy token/);
    await modal.stopApp(scene.app());
    assert.match((await user.run(["doctor"])).stdout, new RegExp(`uses the proxy token ${modal.proxyTokens()[0].id}`));
  });
});

Deno.test("a cap releases a warm GPU within its bound, and holds across a redeploy", async () => {
  await using scene = await deployScene();
  const { modal, user } = scene;
  const [usdPerHour, cap] = [3600.2546, 30];
  modal.rates.gpu_hour_cost_l4 = "3600";
  const deploy = (usd) =>
    user.ok([
      "serve",
      "deploy",
      MODEL,
      "--gpu",
      "L4",
      "--direct",
      "--keep-warm",
      "--monthly-cap",
      `${usd}`,
      "--yes",
      "--json",
    ]);
  const { json: { url }, stderr } = await deploy(cap);
  assert.match(stderr, /monthly cap is very low/);

  await eventually(() => scene.gpus().length === 0, { timeoutMs: 120_000 });
  const { status, error } = await chat(url, await scene.key());
  assert.deepEqual([status, error.type, scene.engine().minContainers], [429, "spend_cap_reached", 0]);
  const { spend: [, month] } = (await user.ok(["serve", "status", "--json"])).json;
  assert.ok(month.spentUsd >= cap && month.spentUsd < cap + usdPerHour / 60, `spent ${month.spentUsd}`);

  const before = modal.gpuStarts(scene.app());
  const again = await deploy(cap - 1);
  assert.match(again.stderr, /could not be tried.*monthly cap of \$29/);
  assert.deepEqual([again.json.ready, modal.gpuStarts(scene.app())], [false, before]);
  assert.equal((await deploy(9000)).json.ready, true);
  assert.equal(scene.engine().minContainers, 1);
});

Deno.test("shapes", async (t) => {
  await using scene = await deployScene({ engine: false });
  const { modal, user } = scene;
  const deploy = (...args) => user.run(["serve", "deploy", "--no-wait", "--yes", "--json", ...args]);
  const shapeAfter = async (...args) => [(await deploy(...args)).json.shape, modal.proxyTokens().length];
  await user.write("old.toml", `model = "${MODEL}"\ngpu = "L4"\n`);

  await t.step("a workspace that cannot make or scope a token is offered --no-gate, before any build", async () => {
    for (const kind of ["forbidden", "unscopable"]) {
      modal.workspace.proxyTokens = kind;
      assert.match((await deploy(MODEL)).json.error.nextStep, /--no-gate/);
      scene.assertNothingLeft();
    }
    modal.workspace.proxyTokens = "plain";
    modal.workspace.blocksPublic = ["main"];
    assert.match((await deploy(MODEL)).json.error.message, /blocks public addresses/);
    modal.workspace.blocksPublic = [];
    assert.equal(modal.requests("ImageGetOrCreate").length, 0);
  });

  await t.step("the limit on web endpoints is explained", async () => {
    modal.workspace.webEndpointLimit = 1;
    assert.match((await deploy(MODEL)).json.error.nextStep, /only so many addresses/);
    modal.workspace.webEndpointLimit = 8;
    scene.assertNothingLeft();
  });

  await t.step("an old plan, and a redeploy over it, get no gate until it is asked for", async () => {
    assert.match((await deploy("--plan", "old.toml")).stderr, /wakes the GPU\. Deploy with --gate/);
    const { url } = modal.functionOf(scene.app());
    assert.deepEqual(await shapeAfter(MODEL), ["no-gate", 0]);
    assert.match((await deploy(MODEL, "--daily-cap", "5")).json.error.message, /cap without a gate/);
    assert.deepEqual(await shapeAfter(MODEL, "--gate", "--daily-cap", "5"), ["gate", 1]);
    assert.equal(modal.functionOf(scene.app()).url, url);
  });

  await t.step("an app keeps its gate and its token, and loses its cap only with a warning", async () => {
    const tokens = modal.proxyTokens();
    const { json, stderr } = await deploy("--plan", "old.toml");
    assert.deepEqual([json.shape, modal.proxyTokens()], ["gate", tokens]);
    assert.match(stderr, /removes the daily cap\. To keep it, add --daily-cap 5\./);
  });

  await t.step("--gate wins over a plan that is direct", async () => {
    await user.write("direct.toml", `model = "${MODEL}"\ngpu = "L4"\ndirect = true\n`);
    assert.deepEqual(await shapeAfter("--plan", "direct.toml", "--gate"), ["gate", 1]);
  });

  await t.step("a change of shape that fails is undone", async () => {
    const before = () => [scene.definition(), scene.definition("serve"), scene.app().tags, modal.proxyTokens()];
    const working = before();
    for (const flag of ["--no-gate", "--direct"]) {
      const command = user.start(["serve", "deploy", MODEL, flag, "--yes"]);
      await command.waitFor(/Waiting for a GPU/);
      command.kill("SIGINT");
      assert.match((await command.finished).stderr, /previous version .* is back/);
      assert.deepEqual([before(), scene.gpus()], [working, []]);
    }
  });

  await t.step("a token is dropped with its gate, or else named", async () => {
    assert.deepEqual(await shapeAfter(MODEL, "--no-gate"), ["no-gate", 0]);
    assert.deepEqual(await shapeAfter(MODEL, "--direct"), ["direct", 1]);
    const lift = modal.fault({ rpc: "WebhookTokenDelete", code: Status.PERMISSION_DENIED });
    assert.match((await user.ok(["stop", APP, "--yes"])).stderr, /Cannot delete the proxy token wk-/);
    lift();
    modal.delete(modal.proxyTokens()[0]);
  });

  await t.step("a deploy whose engine Modal leaves open is undone", async () => {
    const lift = modal.fault({
      rpc: "FunctionCreate",
      when: ({ request }) =>
        void (request.function?.httpConfig && (request.function.httpConfig.unauthenticated = true)),
    });
    assert.match((await deploy(MODEL)).json.error.message, /let a request with no token through/);
    lift();
    scene.assertNothingLeft();
  });
});
