import assert from "node:assert/strict";
import { join } from "node:path";
import Anthropic from "@anthropic-ai/sdk";
import { readTokenChunk } from "../../proxy/relay/meters/token_chunk.ts";
import { newUser } from "../support/cli.ts";
import { startLocalServer } from "../support/local_server.ts";
import { installRealVllm, onlineEnv, REAL_MODEL, REAL_START_MS } from "../support/real_vllm.ts";
import { eventually } from "../support/wait.ts";
import { CHAT, checkAgainstEngine, checkCleanStop, counted, engineUrlOf, GREEDY } from "./proxy_checks.ts";

Deno.test("serve local in front of real vLLM", async (t) => {
  await using user = await newUser(onlineEnv());
  await installRealVllm(join(user.home, "bin"));
  user.env.PATH = `${join(user.home, "bin")}:${user.env.PATH}`;
  const server = await startLocalServer(user, [REAL_MODEL, "--verbose"], { timeoutMs: REAL_START_MS });
  const { url, key, process } = server;
  const engineUrl = engineUrlOf(process);
  const stats = async () => await (await fetch(`${url}/stats`)).json();
  async function newKey(name, ...flags) {
    const created = JSON.parse(
      (await user.run(["serve", "keys", "create", "--name", name, "--json", ...flags])).stdout,
    );
    const headers = { "x-api-key": created.key };
    await eventually(async () => (await (await fetch(`${url}/v1/models`, { headers })).json()).data);
    return (path, body) => fetch(url + path, { method: "POST", headers, body: JSON.stringify(body) });
  }

  await t.step("the vllm on PATH is chosen, and its log shows the phases of loading", () => {
    assert.equal(server.model, REAL_MODEL);
    assert.match(process.stderr, /on vLLM: loading weights[^]*on vLLM: starting server/);
  });

  await checkAgainstEngine(t, { url, key, engineUrl });

  await t.step("the Anthropic client gets the engine's own message, whole or streamed, and is counted", async () => {
    const client = (baseURL) => new Anthropic({ baseURL, apiKey: key, maxRetries: 0 });
    const own = await client(engineUrl).messages.create(CHAT);
    const whole = await counted(url, () => client(url).messages.create(CHAT));
    const streamed = await counted(url, () => client(url).messages.stream(CHAT).finalText());
    assert.deepEqual(whole.result.content, own.content);
    assert.equal(streamed.result, own.content[0].text);
    assert.deepEqual(whole.tokens, [own.usage.input_tokens, own.usage.output_tokens]);
    assert.deepEqual(streamed.tokens, whole.tokens);
  });

  await t.step("vLLM spells its tokens in the way that the proxy reads without parsing", async () => {
    const asked = { stream: true, stream_options: { include_usage: true, continuous_usage_stats: true } };
    for (const [path, request] of [["chat/completions", CHAT], ["completions", { ...GREEDY, prompt: "One, two," }]]) {
      const events = (await (await server.post(`/v1/${path}`, { ...request, ...asked })).text()).split(/(?<=\n\n)/);
      // The last three finish the choice, give the totals and close the stream. Half a character has no text yet.
      const tokens = events.slice(0, -3).filter((event) => !/"(content|text)":""/.test(event));
      assert.ok(tokens.length > 0);
      for (const event of tokens) assert.ok(readTokenChunk(event), event);
    }
  });

  await t.step("streams of several choices and prompts add up to vLLM's own metrics", async () => {
    const generated = async () => {
      const metrics = await (await fetch(`${engineUrl}/metrics`)).text();
      return Number(metrics.match(/^vllm:generation_tokens_total\S* (.+)$/m)[1]);
    };
    const request = { model: REAL_MODEL, prompt: ["One, two,", "A"], n: 2, max_tokens: 5, ignore_eos: true };
    const { usage } = await (await server.post("/v1/completions", request)).json();
    const before = await generated();
    const { tokens } = await counted(
      url,
      async () => (await server.post("/v1/completions", { ...request, stream: true })).text(),
    );
    assert.deepEqual(tokens, [usage.prompt_tokens, 20]);
    await eventually(async () => await generated() - before === 20);
  });

  await t.step("vLLM's queue shows in /stats, and a client that hangs up cancels its request", async () => {
    const response = await server.post("/v1/chat/completions", {
      ...CHAT,
      max_tokens: 1000,
      ignore_eos: true,
      stream: true,
    });
    await eventually(async () => (await stats()).engine_running_requests === 1);
    await response.body.cancel();
    await eventually(async () => (await stats()).engine_running_requests === 0);
    const metrics = await (await fetch(`${engineUrl}/metrics`)).text();
    // A request that ran to its end would be in the histogram's bucket above 500 tokens.
    const bucket = (limit) => metrics.match(new RegExp(`request_generation_tokens_bucket.*le="${limit}".* (.+)`))[1];
    assert.equal(bucket("500.0"), bucket("\\+Inf"));
  });

  await t.step("a key's quota holds against many choices and many requests at once", async () => {
    const limited = await newKey("limited", "--tokens-per-day", "300");
    const ask = async (fields) => {
      const response = await limited("/v1/chat/completions", {
        ...CHAT,
        max_tokens: undefined,
        temperature: 1,
        ignore_eos: true,
        ...fields,
      });
      return { status: response.status, ...await response.json() };
    };
    const { result, tokens: [prompt, completion] } = await counted(
      url,
      () => Promise.all([{ n: 4 }, { n: 4 }, { n: 4 }, {}, {}, {}].map(ask)),
    );
    assert.deepEqual(new Set(result.map(({ status }) => status)), new Set([200, 429]));
    const onePrompt = result.find(({ usage }) => usage).usage.prompt_tokens;
    assert.ok(prompt + completion >= 300 - 4 && prompt + completion <= 300 + onePrompt, `${prompt} and ${completion}`);
  });

  await t.step("one key's prompt is not in the cache for another", async () => {
    const hits = async () =>
      Number((await (await fetch(`${engineUrl}/metrics`)).text()).match(/^vllm:prefix_cache_hits_total\S* (.+)$/m)[1]);
    const request = { ...GREEDY, prompt: "A secret of some length. ".repeat(60), max_tokens: 1 };
    const other = await newKey("other");
    const before = await hits();
    for (const post of [server.post, other]) assert.ok((await (await post("/v1/completions", request)).json()).usage);
    assert.equal(await hits(), before);
    await (await other("/v1/completions", request)).bytes();
    await eventually(async () => await hits() > before);
  });

  await t.step("a request that is abandoned before its answer is charged the prompt that vLLM counts", async () => {
    for (const path of ["/v1/chat/completions", "/v1/messages"]) {
      const whole = await counted(url, async () => (await server.post(path, CHAT)).bytes());
      const abandoned = await counted(url, async () => {
        const leave = new AbortController();
        const body = JSON.stringify({ ...CHAT, max_tokens: 900, ignore_eos: true });
        const answer = fetch(url + path, { method: "POST", headers: { "x-api-key": key }, body, signal: leave.signal });
        await eventually(async () => (await stats()).inflight_requests === 1);
        leave.abort();
        await assert.rejects(answer);
        await eventually(async () => (await stats()).inflight_requests === 0);
      });
      assert.deepEqual(abandoned.tokens, [whole.tokens[0], 0]);
    }
  });

  await t.step("of the routes that vLLM has, only those for inference pass the proxy", async () => {
    const routes = [...process.stderr.matchAll(/Route: (\S+), Methods: .*POST/g)].map(([, path]) => path);
    const passed = [];
    for (const path of routes) {
      const response = await server.post(path, {});
      await response.body?.cancel();
      if (response.status !== 404 && response.status !== 405) passed.push(path);
    }
    assert.ok(routes.includes("/invocations"));
    assert.deepEqual(passed.sort(), [
      "/detokenize",
      "/tokenize",
      "/v1/chat/completions",
      "/v1/completions",
      "/v1/messages",
      "/v1/messages/count_tokens",
      "/v1/responses",
    ]);
  });

  await t.step("SIGTERM saves usage and ends all of vLLM's processes", () => checkCleanStop(user, server, "SIGTERM"));
});
