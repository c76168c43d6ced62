import assert from "node:assert/strict";
import { parse } from "smol-toml";
import { parse as parseYaml } from "yaml";
import { CLIENTS, outputLimit } from "../../../lib/serve/connect/clients.ts";
import { KEY, serve } from "../../proxy/harness.ts";
import { newUser } from "../../support/cli.ts";
import { checkCommandLine } from "../../support/command_line.ts";
import { deployScene, MODEL } from "../../support/deploying.ts";

const AWKWARD_MODEL = `it's "a" $(model) \\ 模型`;
const NO_PARSER = {
  status: 400,
  body: { error: { message: '"auto" tool choice requires --enable-auto-tool-choice' } },
};

/** Prints its arguments, its variables and the file that its last flag names. */
const RECORDER = `#!/usr/bin/env python3
import json, os, sys
args = sys.argv[1:]
path = args[args.index("--model-metadata-file") + 1] if "--model-metadata-file" in args else None
print(json.dumps({"args": args, "env": dict(os.environ), "path": path, "file": path and json.load(open(path))}))
sys.exit(7)
`;

Deno.test("serve connect", async (t) => {
  await using proxy = await serve({ engine: { models: [AWKWARD_MODEL], maxModelLen: 65_536 } });
  await using user = await newUser({ MGPUX_API_KEY: KEY, ANTHROPIC_API_KEY: "for-anthropic" });
  const command = (client, ...args) => ["serve", "connect", client, "--url", `${proxy.url}/v1`, ...args];
  for (const name of ["claude", "aider"]) await user.install(name, RECORDER);

  await t.step("starts the client with its settings and arguments, and passes on its exit code", async () => {
    const { code, json } = await user.run(command("claude", "--", "-p", "a b", "--json"));
    assert.deepEqual([code, json.args], [7, ["-p", "a b", "--json"]]);
    assert.partialDeepStrictEqual(json.env, {
      ANTHROPIC_BASE_URL: proxy.url,
      ANTHROPIC_AUTH_TOKEN: KEY,
      ANTHROPIC_API_KEY: "",
      ANTHROPIC_DEFAULT_HAIKU_MODEL: AWKWARD_MODEL,
      CLAUDE_CODE_MAX_CONTEXT_TOKENS: "65536",
      CLAUDE_CODE_MAX_OUTPUT_TOKENS: "8192",
    });
  });

  await t.step("gives a client a file for that run only", async () => {
    const { json } = await user.run(command("aider"));
    assert.equal(json.file[`openai/${AWKWARD_MODEL}`].max_input_tokens, 65_536 - 8192);
    assert.throws(() => Deno.statSync(json.path), Deno.errors.NotFound);
  });

  await t.step("prints variables and files that are read as they are meant", async () => {
    const { stdout } = await user.ok(command("env"));
    const shell = await user.spawn(["sh", "-c", `${stdout}printenv OPENAI_BASE_URL OPENAI_API_KEY OPENAI_MODEL`])
      .finished;
    assert.equal(shell.stdout, `${proxy.url}/v1\n${KEY}\n${AWKWARD_MODEL}\n`);
    const { client, env, config } = (await user.ok(command("codex", "--json"))).json;
    assert.deepEqual([client, env], ["codex", { MGPUX_API_KEY: KEY }]);
    assert.partialDeepStrictEqual(parse(config), { model: AWKWARD_MODEL, model_context_window: 65_536 });
    assert.partialDeepStrictEqual(parseYaml((await user.ok(command("continue", "--json"))).json.config).models, [
      { model: AWKWARD_MODEL, apiBase: `${proxy.url}/v1`, defaultCompletionOptions: { contextLength: 65_536 } },
    ]);
  });

  await t.step("does not start a client that cannot work, unless told to", async () => {
    proxy.engine.script(NO_PARSER, NO_PARSER);
    const { code, stdout, stderr } = await user.run(command("claude"));
    assert.deepEqual([code, stdout], [1, ""]);
    assert.match(stderr, /no tool parser[^]*serve deploy .* -- --enable-auto-tool-choice --tool-call-parser hermes\n/);
    assert.equal((await user.run(command("claude", "--yes"))).code, 7);
  });

  await t.step("leaves Ctrl-C to the client, and ends it when it is ended itself", async () => {
    await user.install(
      "codex",
      "#!/bin/sh\ntrap 'exit 9' TERM\necho started\nwhile :; do [ -e ask ] && echo alive; sleep 0.05; done\n",
    );
    const connect = user.start(command("codex"));
    await connect.waitFor(/started/);
    connect.kill("SIGINT");
    await new Promise((resolve) => setTimeout(resolve, 1200));
    connect.kill("SIGINT");
    await user.write("ask", "");
    await connect.waitFor(/(alive\n){3}/);
    connect.kill("SIGTERM");
    assert.equal((await connect.finished).code, 9);
  });
});

Deno.test("serve connect finds what is wrong before it wakes a deployment, and its command mends it", async () => {
  await using scene = await deployScene();
  const { user, modal } = scene;
  await scene.deploy(MODEL, "--context", "8K", "--daily-cap", "5", "--name", "mine", "--no-wait", "--", "--seed", "1");
  const absent = await user.run(["serve", "connect", "opencode"], { env: { PATH: user.cwd } });
  assert.match(absent.stderr, /no `opencode` on PATH[^]*npm install -g opencode-ai/);

  await user.install("codex", RECORDER);
  const { code, stderr } = await user.run(["serve", "connect", "codex"]);
  assert.equal(code, 1);
  assert.match(stderr, /context of 8,192 tokens is too small for Codex/);
  assert.match((await user.ok(["serve", "connect", "continue"])).stdout, /contextLength: 8192/);
  assert.equal(modal.runningTasks().length, 0);

  const [mend, other] = stderr.match(/m-gpux serve deploy .*/g);
  assert.equal(mend, `m-gpux serve deploy ${MODEL} --name mine --daily-cap 5 --context 32K -- --seed 1`);
  assert.equal(await checkCommandLine(other), 1);
  await scene.deploy("--no-wait", ...mend.split(" ").slice(3));
  const mended = await user.run(["serve", "connect", "codex"]);
  assert.ok(mended.json.args.includes("model_context_window=32768"), mended.stderr);
  assert.doesNotMatch(mended.stderr, /too small/);
});

Deno.test("no client has the key in an argument or a file, or asks for more than the context", () => {
  for (const [name, { settings }] of Object.entries(CLIENTS)) {
    const { env, config, args } = settings({
      url: "http://host",
      key: KEY,
      model: "m",
      context: 16_384,
      hasTools: true,
    });
    assert.ok(Object.values(env).includes(KEY), name);
    assert.ok(!JSON.stringify([config, args?.("copy")]).includes(KEY), name);
    assert.equal(JSON.stringify([env, config]).includes("http://host/v1"), name !== "claude", name);
  }
  assert.deepEqual([1024, 16_384, 131_072, 1e6].map(outputLimit), [512, 4096, 16_384, 32_000]);
});
