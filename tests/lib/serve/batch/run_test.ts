import assert from "node:assert/strict";
import { CostMeter, figuresOf } from "../../../../lib/serve/batch/figures.ts";
import { Output } from "../../../../lib/serve/batch/output.ts";
import { Pace } from "../../../../lib/serve/batch/pace.ts";
import { KEY, keyRecord, serve } from "../../../proxy/harness.ts";
import { REPLY, startEngine } from "../../../support/engine.ts";
import { eventually } from "../../../support/wait.ts";
import { batchFolder, chatLine, jsonl, parseJsonl } from "./support.ts";

const ANSWER = REPLY.join("");
const lines = (count) => jsonl(Array.from({ length: count }, (_, index) => chatLine(index)));
const idsOf = (text) => parseJsonl(text).map(({ custom_id }) => Number(custom_id));
const upTo = (count) => [...Array(count).keys()];
const refusal = (status, error, headers) => ({ status, headers, body: { error } });

Deno.test("OpenAI's format: each route is answered, in the input's order", async () => {
  await using engine = await startEngine();
  using folder = batchFolder();
  folder.write(
    "in.jsonl",
    jsonl([
      chatLine("a"),
      { custom_id: "b", url: "/v1/completions", body: { prompt: "one two three", max_tokens: 2 } },
      { custom_id: "c", url: "/v1/embeddings", body: { input: "one" } },
    ]),
  );
  engine.script({ wait: eventually(() => folder.read().split("\n").length === 3) });
  const tally = await folder.run(engine, "in.jsonl");
  assert.deepEqual(tally, {
    answered: 3,
    failed: 0,
    cutOff: 1,
    promptTokens: 6,
    completionTokens: 8,
    error: undefined,
  });
  assert.partialDeepStrictEqual(parseJsonl(folder.read()), [
    {
      custom_id: "a",
      error: null,
      response: { status_code: 200, body: { choices: [{ message: { content: ANSWER } }] } },
    },
    { custom_id: "b", error: null, response: { body: { choices: [{ text: "Hello from" }] } } },
    { custom_id: "c", error: null, response: { body: { data: [{ embedding: [0.25, 0.5] }] } } },
  ]);
});

Deno.test("rows come back with their answers, as CSV or JSONL", async () => {
  await using engine = await startEngine({ tokens: ['=A1;"x"\nmore'] });
  using folder = batchFolder();
  folder.write("in.csv", "id;text\n007;é\n");
  await folder.run(engine, "in.csv", { prompt: "{text}", system: "Be brief", out: "out.csv" });
  assert.match(
    folder.read("out.csv"),
    /^\ufeff?id;text;answer;finish_reason;error;request_id\n007;é;"'=A1;""x""\nmore";stop;;req_1_\w{8}\n$/,
  );
  assert.deepEqual(engine.requests[0].json.messages.map(({ content }) => content), ["Be brief", "é"]);
  await folder.run(engine, "in.csv", { prompt: "{text}", task: "embedding" });
  assert.partialDeepStrictEqual(parseJsonl(folder.read()), [{ id: "007", embedding: [0.25, 0.5], error: null }]);
});

Deno.test("wherever the output was cut off, the next run sends only the rest", async () => {
  await using engine = await startEngine({ tokens: ['a "b",\nc'] });
  using folder = batchFolder();
  folder.write("in.csv", 'text\none\none\n"th\nree"\n');
  for (const out of ["out.csv", "out.jsonl"]) {
    await folder.run(engine, "in.csv", { prompt: "{text}", out });
    const whole = Deno.readFileSync(folder.path(out));
    for (let size = whole.indexOf(10) + 1; size <= whole.length; size += size > whole.length - 8 ? 1 : 7) {
      folder.write(out, whole.subarray(0, size));
      const kept = folder.read(out).match(/req_\w+("\})?\n/g)?.length ?? 0;
      const { answered } = await folder.run(engine, "in.csv", { prompt: "{text}", out, concurrency: 2 });
      assert.equal(answered, 3 - kept);
      assert.deepEqual(Deno.readFileSync(folder.path(out)), whole);
    }
  }
});

Deno.test("a failed row is recorded, and only it and new rows are sent the next time", async () => {
  await using engine = await startEngine();
  using folder = batchFolder();
  folder.write("in.jsonl", lines(4));
  const crash = refusal(500, { message: "Oops" });
  engine.script(refusal(400, { message: "Too long" }), crash, crash, crash, { reset: true }, { status: 503 });
  assert.partialDeepStrictEqual(await folder.run(engine, "in.jsonl", { concurrency: 1 }), { answered: 2, failed: 2 });
  assert.deepEqual(parseJsonl(folder.read()).map(({ error }) => error?.message), [
    "400: Too long",
    "500: Oops",
    undefined,
    undefined,
  ]);

  folder.write("in.jsonl", lines(5).replace("question 0", "shorter"));
  assert.partialDeepStrictEqual(await folder.run(engine, "in.jsonl"), { answered: 3, failed: 0 });
  assert.deepEqual(idsOf(folder.read()), upTo(5));
  assert.ok(parseJsonl(folder.read()).every(({ error }) => error === null));
});

Deno.test("a file that is not this batch's is left as it is", async () => {
  await using engine = await startEngine();
  using folder = batchFolder();
  const options = { prompt: "{text}", out: "out.csv" };
  folder.write("in.csv", "text\none\ntwo\nthree\n");
  await folder.run(engine, "in.csv", options);
  const own = folder.read("out.csv").replace(/^\ufeff?/, "\ufeff");
  const refused = [
    [own, { prompt: "Say {text}" }, /row 1 is not for that row/],
    [own, { maxTokens: 5 }, /row 1 is not for that row/],
    [own.replace("two,", '"two,'), {}, /has been edited/],
    ["my notes", {}, /holds something else/],
    ['{"a": 1}\n', { out: "out.jsonl" }, /holds something else/],
    ["text\none\n", { out: "in.csv" }, /it is the input/],
  ];
  for (const [content, changes, message] of refused) {
    const { out } = { ...options, ...changes };
    folder.write(out, content);
    await assert.rejects(folder.run(engine, "in.csv", { ...options, ...changes }), message);
    assert.deepEqual(Deno.readFileSync(folder.path(out)), new TextEncoder().encode(content));
  }
  using _ = new Output(folder.path("held.csv"), folder.check("in.csv", options));
  await assert.rejects(folder.run(engine, "in.csv", { ...options, out: "held.csv" }), /Another batch is writing/);
  assert.equal(engine.requests.length, 3);
});

Deno.test("a cap stops the batch at once, and answers under way are kept", async () => {
  await using engine = await startEngine();
  using folder = batchFolder();
  folder.write("in.jsonl", lines(50));
  const cap = refusal(429, { message: "Daily cap reached.", code: "spend_cap_reached" }, { "retry-after": "30" });
  engine.script({ wait: eventually(() => engine.requests.length > 1 && engine.running === 1), delayMs: 500 }, cap);
  const { answered, failed, error } = await folder.run(engine, "in.jsonl", { concurrency: 2 });
  assert.deepEqual([answered, failed, engine.requests.length], [1, 0, 2]);
  assert.match(
    `${error.message} ${error.nextStep}`,
    /Daily cap reached The limit renews in 30s, at [\d-]+ \d\d:\d\d UTC/,
  );
  assert.equal((await folder.run(engine, "in.jsonl")).answered, 49);
  assert.deepEqual(idsOf(folder.read()), upTo(50));
});

Deno.test("a spent key, a wrong key and a server that is gone each stop the batch", async () => {
  await using proxy = await serve({ keys: [keyRecord({ tokensPerDay: 20 })] });
  using folder = batchFolder();
  folder.write("in.jsonl", lines(20));
  const run = (api) => folder.run(api, "in.jsonl", { concurrency: 1 });
  const spent = await run({ url: proxy.url, key: KEY });
  assert.ok(spent.answered > 0 && spent.answered < 10 && spent.failed === 0);
  assert.match(spent.error.nextStep, /renews in .* 00:00 UTC/);
  assert.match((await run({ url: proxy.url, key: "wrong" })).error.message, /403: Invalid API key/);

  proxy.engine.script(...Array(20).fill({ reset: true }));
  const gone = await run(proxy.engine);
  assert.match(gone.error.message, /has stopped answering/);
  assert.deepEqual(idsOf(folder.read()), upTo(spent.answered + 1));
});

Deno.test("a 429 is waited out, and costs no row", async () => {
  await using engine = await startEngine();
  using folder = batchFolder();
  folder.write("in.jsonl", lines(3));
  engine.script(refusal(429, { message: "Slow down" }, { "retry-after": "1" }));
  const startedAt = performance.now();
  assert.partialDeepStrictEqual(await folder.run(engine, "in.jsonl", { concurrency: 1 }), { answered: 3, failed: 0 });
  assert.ok(performance.now() - startedAt >= 990);
  assert.equal(engine.requests.length, 4);
});

Deno.test("a batch fills all of a server's slots, and asks for no more", async () => {
  await using proxy = await serve({ limits: { maxInflight: 12 } });
  using folder = batchFolder();
  folder.write("in.jsonl", lines(60));
  proxy.engine.script(...Array(12).fill({ wait: eventually(() => proxy.engine.running === 12) }));
  assert.equal((await folder.run({ url: proxy.url, key: KEY }, "in.jsonl")).answered, 60);
  assert.equal((await proxy.stats()).peak_inflight, 12);
  assert.ok((await proxy.stats()).rejected_429 < 12);
});

Deno.test("a key that may have few requests at once gets all its rows, with few refusals", async () => {
  await using proxy = await serve({ keys: [keyRecord({ maxConcurrent: 3 })] });
  using folder = batchFolder();
  folder.write("in.jsonl", lines(200));
  const { answered, failed } = await folder.run({ url: proxy.url, key: KEY }, "in.jsonl", {
    concurrency: 20,
    adjustMs: 2000,
  });
  assert.deepEqual([answered, failed], [200, 0]);
  const { rejected_429: refusals } = await proxy.stats();
  assert.ok(refusals > 0 && refusals < 100, `${refusals} refusals`);
});

Deno.test("an input that changes under the batch stops it", async () => {
  await using engine = await startEngine();
  using folder = batchFolder();
  const padded = (letter) => jsonl([0, 1, 2].map((id) => chatLine(id, letter.repeat(40_000))));
  folder.write("in.jsonl", padded("a"));
  engine.script({ wait: eventually(() => engine.running > 0).then(() => folder.write("in.jsonl", padded("b"))) });
  const { answered, error } = await folder.run(engine, "in.jsonl", { concurrency: 1 });
  assert.deepEqual([answered, /changed while the batch ran/.test(error.message)], [1, true]);
});

Deno.test("the pace settles on an engine that is full with a short queue, and follows it", () => {
  const pace = new Pace(150);
  for (const capacity of [4, 40, 150, 10]) {
    for (let tick = 0; tick < 20; tick++) {
      const running = Math.min(capacity, pace.limit);
      pace.adjust(0, { engine_running_requests: running, engine_waiting_requests: pace.limit - running });
    }
    assert.ok(pace.limit >= capacity && pace.limit <= 2 * capacity + 8, `${pace.limit} for ${capacity}`);
  }
});

Deno.test("the pace drops to what a server admits, and a long wait holds every row back", () => {
  const pace = Object.assign(new Pace(150), { active: 4 });
  pace.refused(1000, 0);
  pace.adjust(0);
  pace.active--;
  assert.deepEqual([pace.limit, pace.hasRoom(0)], [4, true]);
  pace.refused(30_000, 0);
  pace.active--;
  assert.deepEqual([pace.hasRoom(29_999), pace.hasRoom(30_000)], [false, true]);
});

Deno.test("the cost follows time and containers, and is shared among all tokens", () => {
  const meter = new CostMeter(1.2, 0);
  meter.setContainers(3, 1_800_000);
  const figures = figuresOf({ promptTokens: 9e6, completionTokens: 3e6 }, 3000, meter.usd(3_600_000));
  assert.partialDeepStrictEqual(figures, { usd: 2.4, usdPerMillionTokens: 0.2, tokensPerSecond: 4000 });
  assert.equal(figuresOf({ promptTokens: 1, completionTokens: 1 }, 1, null).usdPerMillionTokens, null);
});
