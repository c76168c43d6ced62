import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Quotas } from "../../../proxy/keys/quotas.ts";
import { UsageLog } from "../../../proxy/keys/usage_log.ts";
import { eventually } from "../../support/wait.ts";
import { CHAT, httpText, KEY, keyRecord, rawRequest, serve, statusOf } from "../harness.ts";

const NOON = Date.parse("2027-01-31T12:00:00Z");
const never = new Promise(() => {});
const limitedTo = (tokensPerDay, config) => serve({ keys: [keyRecord({ tokensPerDay })], ...config });
const used = async (api) => {
  await api.expectStats({ inflight_requests: 0 });
  const stats = await api.stats();
  return stats.tokens_prompt_total + stats.tokens_completion_total;
};

Deno.test("in any order of arrivals and endings, a key passes its quota by at most one prompt", async () => {
  const request = fc.record({
    guess: fc.nat(300),
    prompt: fc.nat(300),
    answers: fc.nat(16),
    tokensEach: fc.constantFrom(1, 20, 4096),
    share: fc.constantFrom(0.1, 1, 1),
  });
  const steps = fc.array(fc.oneof(request, request, fc.nat()), { maxLength: 80, size: "max" });
  let mostAtOnce = 0;
  await fc.assert(
    fc.property(fc.integer({ min: 1, max: 5000 }), steps, (tokensPerDay, steps) => {
      const key = { sha256: "a", name: "a", rpm: Infinity, tokensPerDay };
      const usageLog = new UsageLog("never-saved", "a", assert.fail);
      const quotas = new Quotas(usageLog);
      const running = [];
      let longestPrompt = 0;
      const serveSome = (job, tokens) => {
        job.tokens += tokens;
        job.usage.completionTokens += tokens;
      };
      const finish = (job) => {
        serveSome(job, job.rest);
        job.reservation.release();
      };
      for (const step of steps) {
        if (typeof step === "number") {
          running.splice(step % (running.length || 1), 1).forEach(finish);
          continue;
        }
        const { guess, prompt, answers, tokensEach, share } = step;
        const job = { tokens: 0 };
        try {
          const demand = { prompt: guess, promptAtMost: Math.max(guess, prompt), answers, tokensEach };
          job.reservation = quotas.reserve(key, demand, job, NOON);
        } catch (error) {
          assert.equal(error.type, "insufficient_quota");
          continue;
        }
        assert.ok(job.reservation || running.length > 0, "a lone request never waits");
        if (!job.reservation) continue;
        Object.assign(job, {
          usage: quotas.charge(key, NOON),
          rest: Math.ceil(share * answers * job.reservation.tokensEach),
        });
        serveSome(job, prompt);
        longestPrompt = Math.max(longestPrompt, prompt);
        mostAtOnce = Math.max(mostAtOnce, running.push(job));
      }
      running.forEach(finish);
      assert.ok(usageLog.tokensToday(key, NOON) <= tokensPerDay + longestPrompt);
    }),
    { seed: 8, numRuns: 1000 },
  );
  assert.ok(mostAtOnce > 5);
});

Deno.test("twenty requests at once get what the key has, and no more", async () => {
  for (const fields of [{ max_tokens: 900 }, { max_tokens: 90, stream: true }, { max_tokens: "900" }]) {
    await using api = await limitedTo(1000);
    const statuses = await Promise.all(
      Array.from({ length: 20 }, () => statusOf(api.chat({ ...fields, ignore_eos: true }))),
    );
    assert.deepEqual(new Set(statuses), new Set([200, 429]));
    const tokens = await used(api);
    assert.ok(tokens >= 1000 && tokens <= 1003, `${tokens} tokens`);
  }
});

Deno.test("a lone request is cut to what is left, in each API's spelling, and is told so", async () => {
  await using api = await limitedTo(1000);
  const prompt = "one two three";
  const cases = [
    ["/v1/chat/completions", CHAT, { max_tokens: 996 }],
    ["/v1/chat/completions", { ...CHAT, n: 16, max_tokens: 4000 }, { max_tokens: 62 }],
    ["/v1/chat/completions", { ...CHAT, max_tokens: 1, max_completion_tokens: 4000 }, {
      max_tokens: 1,
      max_completion_tokens: 996,
    }],
    ["/v1/chat/completions", { ...CHAT, max_tokens: -1 }, { max_tokens: 996 }],
    ["/v1/completions", { prompt: [prompt, prompt], n: 2, max_tokens: null }, { max_tokens: 248 }],
    ["/v1/completions", { prompt: [1, 2, 3, 4], best_of: 2, max_tokens: 4000 }, { max_tokens: 498 }],
    ["/v1/messages", { ...CHAT, max_tokens: 32_000 }, { max_tokens: 996 }],
    ["/v1/responses", { input: prompt }, { max_output_tokens: 996 }],
    ["/v1/completions", { prompt }, {}],
  ];
  for (const [path, body, changes] of cases) {
    api.engine.script({ status: 200, body: { usage: { prompt_tokens: 0, completion_tokens: 0 } } });
    const response = await api.post(path, body);
    assert.equal(await statusOf(response), 200);
    const { cache_salt: _, ...received } = api.engine.requests.at(-1).json;
    assert.deepEqual(received, { ...body, ...changes });
    assert.equal(response.headers.get("x-mgpux-max-tokens"), Object.values(changes).at(-1)?.toString() ?? null);
  }
});

Deno.test("what cannot fit, or cannot be read, is refused and never reaches the engine", async () => {
  await using api = await limitedTo(1000);
  await assert.rejects(
    api.openai.embeddings.create({ model: "test-model", input: Array(9).fill("word ".repeat(100)) }),
    {
      status: 429,
      message: /needs about 1125 tokens, and its API key has 1000 of its 1000 left/,
    },
  );
  assert.deepEqual([await statusOf(api.chat({ n: 1001 })), await statusOf(api.chat({ n: "16" }))], [429, 400]);
  assert.deepEqual(api.engine.requests, []);
});

Deno.test("a key with plenty left runs its requests side by side and unchanged", async () => {
  await using api = await limitedTo(100_000);
  const { promise: wait, resolve } = Promise.withResolvers();
  api.engine.script(...Array(10).fill({ wait }));
  const answers = Array.from({ length: 10 }, () => statusOf(api.chat()));
  await eventually(() => api.engine.running === 10);
  resolve();
  assert.deepEqual(new Set(await Promise.all(answers)), new Set([200]));
  assert.ok(api.engine.requests.every(({ json }) => !("max_tokens" in json)));
});

Deno.test("the wait for reserved tokens has an end, and a hang-up gives them back", async () => {
  await using api = await limitedTo(1000, { timings: { quotaWaitMs: 50 } });
  api.engine.script({ stallAfter: 1 });
  const first = await api.chat({ stream: true });
  await assert.rejects(api.openai.chat.completions.create(CHAT), { type: "rate_limit_error", message: /set aside/ });
  await first.body.cancel();
  await api.expectStats({ inflight_requests: 0 });
  assert.equal(await statusOf(api.chat()), 200);
});

Deno.test("a length that the engine's context cannot hold is taken back, unless the client could provoke that", async () => {
  await using api = await limitedTo(1000);
  const refusal = {
    status: 400,
    body: { error: { message: "max_tokens=996 cannot be greater than max_model_len=512" } },
  };
  api.engine.script(refusal, {}, refusal);
  assert.deepEqual([await statusOf(api.chat()), await statusOf(api.chat({ min_tokens: 2000 }))], [200, 400]);
  assert.deepEqual(api.engine.requests.map(({ json }) => json.max_tokens), [996, undefined, 987]);
});

Deno.test("a spent key keeps the routes that spend no tokens", async () => {
  await using api = await limitedTo(2);
  assert.deepEqual([await statusOf(api.chat()), await statusOf(api.chat())], [200, 429]);
  assert.equal((await api.openai.models.list()).data.length, 1);
  assert.equal((await api.anthropic.messages.countTokens(CHAT)).input_tokens, 3);
  assert.equal(await statusOf(api.post("/tokenize", { prompt: "a" })), 200);
  assert.equal(await statusOf(api.get("/metrics", { "x-api-key": KEY })), 200);
});

Deno.test("a client that leaves before its answer pays for its prompt, as the engine counts it", async () => {
  await using api = await serve();
  // Ten tokens to the engine, and five by their size.
  const text = "a b c d e f g h i j";
  const messages = [{ role: "user", content: text }];
  const cases = [
    ["/v1/chat/completions", { messages }, 10],
    ["/v1/completions", { prompt: text, stream: true }, 10],
    ["/v1/messages", { messages, max_tokens: 9 }, 10],
    ["/v1/embeddings", { input: text }, 5],
    ["/tokenize", { prompt: text }, 0],
  ];
  for (const [path, body, tokens] of cases) {
    const before = await used(api);
    api.engine.script({ wait: never });
    using client = await rawRequest(api.url, httpText(path, body));
    await eventually(() => api.engine.behaviours.length === 0);
    client.socket.destroy();
    assert.equal(await used(api) - before, tokens, path);
  }
});
