import assert from "node:assert/strict";
import OpenAI from "openai";
import { allEnded, descendantsOf } from "../support/local_server.ts";
import { REAL_MODEL } from "../support/real_vllm.ts";
import { eventually } from "../support/wait.ts";

export const GREEDY = { model: REAL_MODEL, temperature: 0, max_tokens: 12 };
export const CHAT = { ...GREEDY, messages: [{ role: "user", content: "Où est le café? 🙂" }] };
const COMPLETION = { ...GREEDY, prompt: "The best thing about open source is" };

const collect = async (stream) => await Array.fromAsync(await stream);
const textOf = (chunks) => chunks.map(({ choices: [choice] }) => choice?.delta?.content ?? choice?.text ?? "").join("");

/** The engine's own address, which only its log tells. The server must run with --verbose. */
export function engineUrlOf({ stderr }) {
  return stderr.match(/(?:running|server) on (http:\/\/127\.0\.0\.1:\d+)/)[1];
}

/** Runs `work`, and returns its result with the tokens that the proxy at `url` counted meanwhile. */
export async function counted(url, work) {
  const settled = () =>
    eventually(async () => {
      const stats = await (await fetch(`${url}/stats`)).json();
      return stats.inflight_requests === 0 && stats;
    });
  const before = await settled();
  const result = await work();
  const after = await settled();
  const since = (field) => after[field] - before[field];
  return { result, tokens: [since("tokens_prompt_total"), since("tokens_completion_total")] };
}

/** What must hold in front of any real engine: the proxy changes no output, and counts as the engine does. */
export async function checkAgainstEngine(t, { url, key, engineUrl }) {
  const proxied = new OpenAI({ baseURL: `${url}/v1`, apiKey: key, maxRetries: 0 });
  const direct = new OpenAI({ baseURL: `${engineUrl}/v1`, apiKey: "none", maxRetries: 0 });
  const routes = {
    chat: (client, extra) => client.chat.completions.create({ ...CHAT, ...extra }),
    completion: (client, extra) => client.completions.create({ ...COMPLETION, ...extra }),
  };

  for (const [name, call] of Object.entries(routes)) {
    const own = await call(direct);
    const ownText = own.choices[0].message?.content ?? own.choices[0].text;
    const ownTokens = [own.usage.prompt_tokens, own.usage.completion_tokens];

    await t.step(`a ${name} equals the engine's own, and so do its token counts`, async () => {
      const { result, tokens } = await counted(url, () => call(proxied));
      assert.match(ownText, /\w/);
      assert.deepEqual(result.choices, own.choices);
      assert.deepEqual(result.usage, own.usage);
      assert.deepEqual(tokens, ownTokens);
    });

    await t.step(`a streamed ${name} is counted, and the client gets no usage that it did not ask for`, async () => {
      const { result: chunks, tokens } = await counted(url, () => collect(call(proxied, { stream: true })));
      assert.equal(textOf(chunks), ownText);
      assert.deepEqual(chunks.filter(({ usage, choices }) => usage || choices.length === 0), []);
      assert.deepEqual(tokens, ownTokens);
    });

    await t.step(`a streamed ${name} that asks for usage gets it once, at the end`, async () => {
      const chunks = await collect(call(proxied, { stream: true, stream_options: { include_usage: true } }));
      const { prompt_tokens, completion_tokens } = chunks.at(-1).usage;
      assert.deepEqual([prompt_tokens, completion_tokens], ownTokens);
      assert.equal(chunks.filter(({ usage }) => usage).length, 1);
    });
  }

  await t.step("the Responses API is counted as the engine counts it", async () => {
    const request = { model: REAL_MODEL, input: "Hello!", temperature: 0, max_output_tokens: 16 };
    const { output_text: ownText, usage } = await direct.responses.create(request);
    const whole = await counted(url, () => proxied.responses.create(request));
    const streamed = await counted(url, () => collect(proxied.responses.create({ ...request, stream: true })));
    assert.equal(whole.result.output_text, ownText);
    assert.deepEqual(whole.tokens, [usage.input_tokens, usage.output_tokens]);
    assert.deepEqual(streamed.tokens, whole.tokens);
  });

  await t.step("the plain chat template writes questions and answers, from text or from parts", async () => {
    const messages = [
      { role: "system", content: "Be brief." },
      { role: "user", content: [{ type: "text", text: "Hi" }] },
      { role: "assistant", content: "Hello." },
      { role: "user", content: "Who are you?" },
    ];
    const chat = await proxied.chat.completions.create({ ...GREEDY, messages });
    const same = await direct.completions.create({
      ...GREEDY,
      prompt: "Be brief.\nQ: Hi\nA: Hello.\nQ: Who are you?\nA:",
    });
    assert.equal(chat.usage.prompt_tokens, same.usage.prompt_tokens);
    assert.equal(chat.choices[0].message.content, same.choices[0].text);
  });

  await t.step("the engine's refusal keeps its status and body, for a stream too", async () => {
    for (const stream of [false, true]) {
      const body = JSON.stringify({ ...COMPLETION, prompt: "word ".repeat(2000), stream });
      const headers = { authorization: `Bearer ${key}`, "content-type": "application/json" };
      const [own, relayed] = await Promise.all([engineUrl, url].map(async (base) => {
        const response = await fetch(`${base}/v1/completions`, { method: "POST", headers, body });
        return { status: response.status, body: await response.text() };
      }));
      assert.equal(own.status, 400);
      assert.deepEqual(relayed, own);
    }
  });

  await t.step("an abandoned stream frees its slot, and what it was sent is counted", async () => {
    const { tokens: [prompt, completion] } = await counted(url, async () => {
      let pieces = 0;
      for await (const chunk of await routes.completion(proxied, { stream: true, max_tokens: 1000 })) {
        if (chunk.choices[0]?.text && ++pieces === 5) break;
      }
    });
    assert.ok(prompt > 0 && completion >= 5 && completion < 1000, `${prompt} and ${completion} tokens`);
  });
}

/** Stops a server by `signal`, and checks that it left no process behind and saved all that it had counted. */
export async function checkCleanStop(user, { process, url }, signal) {
  const stats = await (await fetch(`${url}/stats`)).json();
  const engine = await descendantsOf(process.pid);
  assert.ok(engine.length >= 2);
  process.kill(signal);
  assert.equal((await process.finished).code, 0);
  await allEnded(engine);

  const { total } = (await user.ok(["serve", "keys", "usage", "--json"])).json;
  assert.deepEqual([total.promptTokens, total.completionTokens], [
    stats.tokens_prompt_total,
    stats.tokens_completion_total,
  ]);
}
