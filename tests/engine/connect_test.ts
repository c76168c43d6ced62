import assert from "node:assert/strict";
import { join } from "node:path";
import { KEY, serve } from "../proxy/harness.ts";
import { CODEX_CONFIG, installAgents } from "../support/agents.ts";
import { newUser } from "../support/cli.ts";
import { streamTurn } from "../support/engine/tool_calls.ts";
import { startLocalServer } from "../support/local_server.ts";
import { installRealVllm, onlineEnv, REAL_START_MS } from "../support/real_vllm.ts";

const MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct";

Deno.test("each agent makes a whole tool call through serve connect", async (t) => {
  await using proxy = await serve({ engine: { models: ["acme/coder"], maxModelLen: 65_536 } });
  await using user = await newUser({ MGPUX_API_KEY: KEY });
  await installAgents(user);
  const elsewhere = JSON.stringify({
    model: "another",
    env: { ANTHROPIC_BASE_URL: "http://127.0.0.1:1", ANTHROPIC_AUTH_TOKEN: "another", ANTHROPIC_MODEL: "another" },
  });
  const claudeSettings = await user.write(join(user.home, ".claude", "settings.json"), elsewhere);
  const note = join(user.cwd, "note.txt");
  const agents = {
    claude: { args: ["-p"], tool: "Read", input: { file_path: note } },
    codex: {
      // Its sandbox needs more of the kernel than a container may give.
      args: ["exec", "--skip-git-repo-check", "--sandbox", "danger-full-access"],
      tool: "exec_command",
      input: { cmd: "cat note.txt" },
    },
    opencode: { args: ["run"], tool: "read", input: { filePath: note } },
  };

  for (const [name, { args, tool, input }] of Object.entries(agents)) {
    await t.step(name, async () => {
      const word = crypto.randomUUID();
      await user.write(note, `${word}\n`);
      function handler(response, request) {
        const offered = request.json.tools?.some((each) => (each.function ?? each).name === tool);
        const turn = request.bytes.includes(word)
          ? { text: `It says ${word}` }
          : offered
          ? { tool, input }
          : { text: "Hi" };
        streamTurn(response, request, turn);
      }
      Object.assign(proxy.engine, { requests: [], behaviours: [{}, ...Array(8).fill({ handler })] });
      const { stdout } = await user.ok(["serve", "connect", name, "--url", proxy.url, "--", ...args, "Read note.txt"]);
      assert.ok(stdout.includes(`It says ${word}`), stdout);
      for (const { json } of proxy.engine.requests) {
        assert.equal(json.model, "acme/coder");
        assert.ok((json.max_tokens ?? 0) <= 8192);
      }
    });
  }
  assert.equal(await user.read(claudeSettings), elsewhere);
  assert.equal(await user.read(join(user.home, ".codex", "config.toml")), CODEX_CONFIG);
});

Deno.test("agents and a batch get answers from real vLLM", async (t) => {
  await using user = await newUser(onlineEnv());
  await installAgents(user);
  await installRealVllm(join(user.home, "bin"));
  const engineArgs = [
    ...["--enable-auto-tool-choice", "--tool-call-parser", "hermes"],
    // The context of the default preset, which is less than Claude Code asks for as a reply.
    ...["--hf-overrides", '{"max_position_embeddings": 16384}'],
    ...["--override-generation-config", '{"max_new_tokens": 64, "temperature": 0, "repetition_penalty": 1.2}'],
  ];
  const args = [MODEL, "--context", "16K", "--", ...engineArgs];
  const { url } = await startLocalServer(user, args, { timeoutMs: REAL_START_MS });
  const stats = async () => await (await fetch(`${url}/stats`)).json();

  await t.step("a batch answers each row, and counts the tokens that the proxy does", async () => {
    await user.write("in.csv", `country\nFrance\nItaly\n${"long ".repeat(20_000)}\n`);
    const prompt = "What is the capital of {country}?";
    const { code, json } = await user.run([
      "serve",
      "batch",
      "in.csv",
      "--prompt",
      prompt,
      "--out",
      "out.csv",
      "--json",
    ]);
    assert.deepEqual([code, json.done, json.failed], [1, 2, 1]);
    assert.match(await user.read("out.csv"), /\nFrance,.*Paris[^]*\nItaly,.*Rome[^]*400: .*context length/);
    const { tokens_prompt_total, tokens_completion_total } = await stats();
    assert.deepEqual([json.promptTokens, json.completionTokens], [tokens_prompt_total, tokens_completion_total]);
  });

  // Their whole instructions would take a CPU minutes to read.
  const instructions = await user.write("instructions.md", "Be brief.");
  const agents = {
    claude: ["-p", "--bare"],
    codex: ["exec", "--skip-git-repo-check", "-c", `model_instructions_file=${JSON.stringify(instructions)}`],
  };
  // So small a model may never stop, and Claude Code asks it to go on after a reply that was cut off.
  const env = { CLAUDE_CODE_EXTRA_BODY: JSON.stringify({ stop_sequences: [".", "!", "?"] }) };
  for (const [name, args] of Object.entries(agents)) {
    await t.step(name, async () => {
      const before = await stats();
      const { stdout, stderr } = await user.ok(["serve", "connect", name, "--yes", "--", ...args, "Say hello."], {
        env,
      });
      const after = await stats();
      assert.match(stderr, /context of 16,384 tokens is too small[^]*m-gpux serve local/);
      assert.match(stdout, /\w/);
      assert.ok(after.tokens_completion_total - before.tokens_completion_total > 1, "more than the probe was answered");
      assert.equal(after.total_errors_4xx + after.total_errors_5xx, before.total_errors_4xx + before.total_errors_5xx);
    });
  }
});
