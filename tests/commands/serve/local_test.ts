import assert from "node:assert/strict";
import { join } from "node:path";
import { PLAIN_CHAT_TEMPLATE } from "../../../lib/models/chat_template.ts";
import { findLocalServers } from "../../../lib/serve/local/servers.ts";
import { newUser } from "../../support/cli.ts";
import { installFakeVllm, REPLY, startEngine } from "../../support/engine.ts";
import { startHub } from "../../support/huggingface.ts";
import { TEMPLATES } from "../../support/huggingface/templates.ts";
import { allEnded, startLocalServer } from "../../support/local_server.ts";
import { inTerminal, KEYS } from "../../support/terminal.ts";
import { eventually, freePort } from "../../support/wait.ts";

const CHAT = { model: "test-model", messages: [{ role: "user", content: "Hi there" }] };

async function withVllm(user, settings) {
  user.env.PATH = `${join(user.home, "bin")}:${user.env.PATH}`;
  return await installFakeVllm(join(user.home, "bin"), settings);
}

async function statusOf(reply) {
  const response = await reply;
  await response.text();
  return response.status;
}

Deno.test("serve local --upstream", async (t) => {
  await using engine = await startEngine({ apiKey: "upstream-secret" });
  await using user = await newUser({ MGPUX_UPSTREAM_KEY: "upstream-secret\n" });
  const server = await startLocalServer(user, ["--upstream", `${engine.url}/v1/`]);
  const { port } = new URL(server.url);

  await t.step("makes a key, serves the upstream's model, and keeps the key out of its output", async () => {
    const reply = await (await server.post("/v1/chat/completions", CHAT)).json();
    assert.equal(reply.choices[0].message.content, REPLY.join(""));
    assert.equal(server.model, "test-model");
    assert.match(server.process.stderr, /Created the API key "default"/);
    assert.doesNotMatch(server.process.stdout + server.process.stderr, /sk-mgpux-|upstream-secret/);
  });

  await t.step("a key that is created or revoked takes effect while it runs, with its limits", async () => {
    const { key } = (await user.ok(["serve", "keys", "create", "--name", "guest", "--rpm", "1", "--json"])).json;
    const ask = () => statusOf(server.post("/v1/chat/completions", CHAT, key));
    await eventually(async () => await ask() === 200);
    assert.equal(await ask(), 429);
    await user.ok(["serve", "keys", "revoke", "guest"]);
    await eventually(async () => await ask() === 403);
  });

  await t.step("a second server on its port is told whose it is", async () => {
    const { code, stderr } = await user.run(["serve", "local", "any/model", "--port", port]);
    assert.equal(code, 1);
    assert.match(stderr, new RegExp(`port ${port}: another .m-gpux serve local. \\(process ${server.process.pid}\\)`));
  });

  await t.step("SIGTERM lets a stream finish, saves its usage, and withdraws the server", async () => {
    const { promise: resume, resolve } = Promise.withResolvers();
    engine.script({ stallAfter: 2, resume });
    const response = await server.post("/v1/chat/completions", { ...CHAT, stream: true });
    server.process.kill("SIGTERM");
    await server.process.waitFor(/Stopping/);
    resolve();
    assert.match(await response.text(), /" engine"[^]*\[DONE\]/);
    assert.equal((await server.process.finished).code, 0);

    const { rows } = (await user.ok(["serve", "keys", "usage", "default", "--json"])).json;
    assert.deepEqual(rows.map(({ requests, completionTokens }) => [requests, completionTokens]), [[2, 12]]);
    assert.deepEqual([...Deno.readDirSync(join(user.mgpuxHome, "servers"))], []);
  });

  await t.step("an upstream that wants a key names the variable for it", async () => {
    const args = ["serve", "local", "--port", "0", "--upstream", engine.url];
    const { code, stderr } = await user.run(args, { env: { MGPUX_UPSTREAM_KEY: undefined } });
    assert.equal(code, 1);
    assert.match(stderr, /refused access with status 401\n.*Set MGPUX_UPSTREAM_KEY/);
  });
});

Deno.test("it waits for an upstream that starts later, and one that is killed is no longer found", async () => {
  await using user = await newUser();
  const port = freePort();
  const process = user.start(["serve", "local", "--port", "0", "--upstream", `127.0.0.1:${port}`]);
  await process.waitFor(/Waiting for http:.* to answer/);
  await using _engine = await startEngine({ port });
  await process.waitFor(/^print\(/m);
  assert.match(process.stdout, /export MGPUX_API_KEY=\$\(m-gpux serve keys show default\)/);
  assert.doesNotMatch(process.stdout, /sk-mgpux-/);

  assert.deepEqual((await findLocalServers(user.mgpuxHome)).map(({ pid }) => pid), [process.pid]);
  process.kill("SIGKILL");
  await process.finished;
  assert.deepEqual(await findLocalServers(user.mgpuxHome), []);
});

Deno.test("serve local with vllm on PATH", async (t) => {
  await using hub = startHub();
  hub.add("acme/base", { config: {}, files: { "tokenizer_config.json": "{}" } });
  hub.add("acme/Qwen3-chat", { config: {}, files: { "chat_template.jinja": TEMPLATES.json } });
  await using user = await newUser(hub.env);
  const vllm = await withVllm(user);
  const lastArgs = () => vllm.starts().at(-1).args;
  const processes = () => vllm.starts().flatMap(({ pid, workerPid }) => [pid, workerPid]);

  await t.step(
    "on a terminal, a base model gets the plain template and a notice, and Ctrl-C leaves nothing",
    async () => {
      const terminal = await inTerminal(user, ["serve", "local", "--port", "0"]);
      await terminal.answer(/Which model/, `acme/base${KEYS.enter}`);
      await terminal.waitFor(/Ctrl-C stops it/);
      await terminal.type(KEYS.ctrlC);
      const { code, screen } = await terminal.finish();
      assert.equal(code, 0);
      assert.match(screen, /acme\/base has no chat template[^]*API key +sk-mgpux-[0-9a-f]{48}/);
      assert.deepEqual(lastArgs().slice(0, -1), [
        ...["serve", "acme/base", "--max-model-len", "auto", "--chat-template", PLAIN_CHAT_TEMPLATE],
        ...["--host", "127.0.0.1", "--port"],
      ]);
      await allEnded(processes());
    },
  );

  await t.step("a chat model keeps its template, and gets its parsers and the user's flags", async () => {
    const args = ["acme/Qwen3-chat", "--trust-remote-code", "--context", "2K", "--", "--served-model-name", "short"];
    const { process, model } = await startLocalServer(user, args);
    await process.end();
    assert.equal(model, "short");
    assert.match(lastArgs().join(" "), /--max-model-len 2048 --trust-remote-code .*--tool-call-parser hermes/);
    assert.ok(!lastArgs().includes("--chat-template"));
  });

  await t.step("with no Hub, the cached copy tells whether the model has a template", async () => {
    const env = { HF_ENDPOINT: "http://127.0.0.1:1" };
    const unknown = await startLocalServer(user, ["acme/base"], { env });
    await unknown.process.end();
    assert.match(unknown.process.stderr, /Cannot look up acme\/base/);
    assert.ok(!lastArgs().includes("--chat-template"));

    const cached = join(user.home, ".cache", "huggingface", "hub", "models--acme--base");
    await user.write(join(cached, "refs", "main"), "abc123");
    await user.write(join(cached, "snapshots", "abc123", "tokenizer_config.json"), "{}");
    await (await startLocalServer(user, ["acme/base"], { env })).process.end();
    assert.ok(lastArgs().includes("--chat-template"));
  });

  await t.step("Ctrl-C while it loads is an interruption, and ends the engine", async () => {
    vllm.configure({ held: true });
    const process = user.start(["serve", "local", "acme/base", "--port", "0"]);
    await process.waitFor(/loading weights/);
    process.kill("SIGINT");
    assert.equal((await process.finished).code, 130);
    await allEnded(processes());
  });

  for (
    const [fail, message] of [["context", /Use --context 26192 or less/], [
      "unknown",
      /ZeroDivisionError[^]*code 1[^]*--verbose/,
    ]]
  ) {
    await t.step(`a failure at start-up (${fail}) is explained and not tried again`, async () => {
      vllm.configure({ fail });
      const before = vllm.starts().length;
      const { code, stderr } = await user.run(["serve", "local", "acme/base", "--port", "0"]);
      assert.equal(code, 1);
      assert.match(stderr, message);
      assert.equal(vllm.starts().length, before + 1);
      await allEnded(processes());
    });
  }

  await t.step("bad input is refused before anything starts", async () => {
    const before = vllm.starts().length;
    const cases = [
      [[], 2, /Pass a model, such as .* or --upstream URL/],
      [["acme/bsae"], 1, /acme\/bsae is not on Hugging Face/],
      [["./missing"], 1, /Cannot read \.\/missing/],
      [["acme/base", "--", "--host=0.0.0.0"], 2, /cannot be given --host/],
      [["acme/base", "--host", "localhost:80"], 2, /not a host name/],
      [["--upstream", "http://127.0.0.1:1", "--trust-remote-code"], 2, /is for an engine that m-gpux starts/],
    ];
    await Promise.all(cases.map(async ([args, code, message]) => {
      const result = await user.run(["serve", "local", "--port", "0", ...args]);
      assert.match(result.stderr, message);
      assert.equal(result.code, code);
    }));
    assert.equal(vllm.starts().length, before);
  });
});
