import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import OpenAI from "openai";
import { APP, deployScene, MODEL, OTHER_MODEL, statusFor } from "../../../support/deploying.ts";
import { REPLY } from "../../../support/engine.ts";
import { Status } from "../../../support/modal/mod.ts";
import { eventually } from "../../../support/wait.ts";

Deno.test("a deployment, from its first answer to its stop, in Modal's container runtime", async (t) => {
  await using scene = await deployScene({ engine: { held: true } });
  const { modal, user, vllm, hub } = scene;
  const json = async (...args) => (await user.ok([...args, "--json"])).json;
  const becomes = (status, key) => eventually(async () => await statusFor(url, key) === status);
  let url, key, guest, fn;

  await t.step("deploy shows the build and the loading, and returns only after an answer", async () => {
    const deploy = user.start(["serve", "deploy", MODEL, "--gpu", "L4:2", "--yes"], { env: { HF_TOKEN: hub.token } });
    await deploy.waitFor(/uv pip install[^]*Loading the model: loading weights/);
    fn = modal.functionOf(scene.app());
    const polls = scene.engine().requests;
    await eventually(() => scene.engine().requests > polls, { what: "a request that keeps the container awake" });
    assert.equal(deploy.stdout, "");
    assert.equal((await json("serve", "status")).containers.length, 1);

    vllm.configure({});
    const { code, stdout, stderr } = await deploy.finished;
    assert.equal(code, 0, stderr);
    [url, key] = [fn.url, await scene.key()];
    assert.ok(stdout.includes(`${url}/v1`) && stdout.includes(key) && stdout.includes("curl -L"));
    assert.match(stderr, /Only a valid key wakes the GPU/);
    assert.ok(!stderr.includes(key) && !(stdout + stderr).includes(hub.token));
    assert.ok(fn.redirects > 0, "the cold start was followed through a 303");
  });

  await t.step("vLLM got the GPU count, its parsers and the token", () => {
    const [{ args, env }] = vllm.starts();
    assert.match(args.join(" "), /--tensor-parallel-size 2 .*--tool-call-parser hermes --reasoning-parser qwen3/);
    assert.equal(env.HF_TOKEN, hub.token);
  });

  await t.step("a new key streams through the official client, with no redeploy", async () => {
    guest = (await json("serve", "keys", "create", "--name", "guest")).key;
    await becomes(200, guest);
    const client = new OpenAI({ baseURL: `${url}/v1`, apiKey: guest });
    const messages = [{ role: "user", content: "Hi" }];
    let text = "";
    for await (const { choices } of await client.chat.completions.create({ model: MODEL, messages, stream: true })) {
      text += choices[0]?.delta.content ?? "";
    }
    assert.equal(text, REPLY.join(""));
    assert.equal(modal.requests("AppPublish").length, 1);
  });

  await t.step("a revoked key is refused by the running container, even with a damaged key list", async () => {
    const path = join(modal.find("vo", "m-gpux-state").path, "apps", APP, "keys.json");
    const list = await Deno.readTextFile(path);
    await Deno.writeTextFile(path, "[{");
    await user.ok(["serve", "keys", "revoke", "guest"]);
    await becomes(403, guest);
    assert.equal(await statusFor(url, key), 200);
    assert.equal(vllm.starts().length, 1);
    await Deno.writeTextFile(path, list);
  });

  await t.step("asleep, it is looked at without being woken", async () => {
    await modal.scaleToZero(scene.app());
    const requests = fn.requests;
    const usage = (await json("serve", "keys", "usage", "guest")).total;
    assert.equal(usage.completionTokens, REPLY.length);
    const status = await json("serve", "status", "--url", url);
    assert.deepEqual([status.state, status.model, status.gpu, status.usdPerHour], ["asleep", MODEL, "L4:2", 0]);
    assert.match((await user.ok(["serve", "logs"])).stdout, /Model loading took[^]*\[m-gpux\] Stopped/);
    assert.deepEqual([fn.requests, modal.runningTasks().length], [requests, 0]);
  });

  await t.step("keys hold after a sleep, even if the new container cannot ask Modal for them", async () => {
    const lift = modal.fault({
      when: ({ task, rpc }) => task && /^Volume(Get|List)/.test(rpc),
      code: Status.NOT_FOUND,
    });
    const statuses = [await statusFor(url, guest), await statusFor(url, key)];
    lift();
    assert.deepEqual(statuses, [403, 200], `${statuses}, after:\n${(await user.ok(["serve", "logs"])).stdout}`);
    assert.equal((await json("serve", "warmup")).answered, true);
    await eventually(async () => (await json("serve", "status")).state === "ready");
  });

  await t.step("a redeploy keeps the URL and the token, and is proved by the new model", async () => {
    const result = await scene.deploy(OTHER_MODEL);
    assert.deepEqual([result.app, result.url, result.model], [APP, url, OTHER_MODEL]);
    assert.equal(vllm.starts().at(-1).env.HF_TOKEN, hub.token);
    assert.equal(scene.gpus().length, 1);
  });

  await t.step("no key left the machine, and the token only as a secret", async () => {
    const readAll = () =>
      readdirSync(modal.root, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile())
        .map((entry) => Buffer.from(Deno.readFileSync(join(entry.parentPath, entry.name))));
    // A running container renames its files, so one may be gone between the listing and its turn.
    const stored = await eventually(readAll);
    const control = modal.calls.filter(({ task, rpc }) => !task && rpc !== "SecretGetOrCreate").map(({ raw }) => raw);
    assert.ok(stored.length > 0 && control.length > 0);
    for (const secret of [key, guest, hub.token, modal.proxyTokens()[0].secret]) {
      assert.ok(![...stored, ...control].some((bytes) => bytes.includes(secret)));
    }
  });

  await t.step("stop ends it, and its log and usage stay", async () => {
    const follow = user.start(["serve", "logs", "--follow", "--tail", "1"]);
    await eventually(() => follow.stdout !== "");
    assert.equal((await user.run(["serve", "stop"])).code, 2);
    assert.deepEqual((await json("serve", "stop", "--yes")).stopped.map(({ name }) => name), [APP]);
    scene.assertNothingLeft();
    assert.equal(await statusFor(url, key), 404);
    assert.equal((await follow.finished).code, 0);
    assert.match((await user.ok(["serve", "logs"])).stdout, /Model loading took/);
    assert.equal((await json("serve", "keys", "usage", "guest")).total.completionTokens, REPLY.length);
  });
});
