import assert from "node:assert/strict";
import { createParser } from "eventsource-parser";
import * as fc from "fast-check";
import { Outline } from "../../../proxy/relay/body/outline.ts";
import { dataOf, EventSplitter } from "../../../proxy/relay/events.ts";
import { meterFor } from "../../../proxy/relay/meters/dialects.ts";
import { readTokenChunk } from "../../../proxy/relay/meters/token_chunk.ts";
import { usageOfReply } from "../../../proxy/relay/tokens.ts";

const BOTH = { total: true, running: true };
const event = (value) => `data: ${JSON.stringify(value)}\n\n`;
const usage = (prompt_tokens, completion_tokens) => ({ prompt_tokens, completion_tokens });

function follow(dialect, payloads, choicesPerPrompt) {
  const meter = meterFor(dialect, BOTH, choicesPerPrompt);
  const sent = payloads.map((payload) => meter.read(event(payload)));
  return { sent, tokens: [meter.promptTokens, meter.completionTokens], whole: meter.whole };
}

Deno.test("any text, cut anywhere, splits into the events that a reference parser finds", async () => {
  const piece = fc.constantFrom(
    "data: ",
    "data:",
    "event: x",
    ": ping",
    "\n",
    "\n",
    "\r\n",
    "\r",
    "{}",
    " ",
    "\xf0\x9f",
  );
  await fc.assert(
    fc.property(fc.array(piece, { size: "large", maxLength: 80 }), fc.array(fc.nat(12)), (pieces, lengths) => {
      const text = `${pieces.join("")}x\n\n`;
      const splitter = new EventSplitter();
      let start = 0;
      const events = [...lengths, Infinity].flatMap((length) => splitter.push(text.slice(start, start += length)));
      assert.deepEqual(events, new EventSplitter().push(text));
      assert.equal(events.join("") + splitter.rest, text);

      const expected = [];
      createParser({ onEvent: ({ data }) => expected.push(data) }).feed(text);
      assert.deepEqual(events.map(dataOf).filter(Boolean), expected.filter(Boolean));
    }),
    { seed: 3, numRuns: 2000 },
  );
});

Deno.test("no event, however odd, breaks the meter or loses anything but usage", async () => {
  const names = "choices usage delta text content index finish_reason error type message response tool_calls " +
    "prompt_tokens completion_tokens input_tokens output_tokens total_tokens";
  const types = ["message_start", "message_delta", "content_block_delta", "response.completed", "a.delta"];
  const { object } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom(null, -1, 0, 3, 1.5, 1e300, "", ...types),
      tie("object"),
      fc.array(tie("value"), { maxLength: 2 }),
    ),
    object: fc.dictionary(fc.constantFrom(...names.split(" ")), tie("value"), { maxKeys: 6 }),
  }));
  const events = fc.array(fc.oneof(object.map(event), fc.string().map((text) => `data: ${text}\n\n`)));
  await fc.assert(
    fc.property(fc.constantFrom("openai", "anthropic", "responses"), events, (dialect, events) => {
      const meter = meterFor(dialect, BOTH);
      for (const original of events) {
        const sent = meter.read(original);
        for (const count of [meter.promptTokens ?? 0, meter.completionTokens]) {
          assert.ok(Number.isInteger(count) && count >= 0);
        }
        if (sent === original) continue;
        const { usage, ...rest } = JSON.parse(dataOf(original));
        assert.ok(usage);
        if (sent) assert.equal(sent, event(rest));
      }
    }),
    { seed: 4, numRuns: 500 },
  );
});

Deno.test("a chunk that is recognised without parsing counts, and is passed on, like one that is parsed", async () => {
  const text = fc.string({ unit: fc.constantFrom("a", '"', "\\", "\n", "\x01", "\xe9", '"}],"usage":{') });
  const output = fc.oneof(
    text.map((text) => ({ text })),
    text.map((content) => ({ delta: { content } })),
    text.map((reasoning) => ({ delta: { reasoning } })),
  );
  const details = fc.constantFrom(undefined, null, { reasoning_tokens: 2 });
  const chunk = fc.tuple(text, fc.nat(2), output, fc.constantFrom(null, null, "stop"), fc.nat(99), details)
    .map(([model, index, output, finish_reason, completion_tokens, completion_tokens_details]) =>
      event({
        ...{ id: "cmpl-1", object: "chat.completion.chunk", created: 1, model },
        choices: [{ index, ...output, logprobs: null, finish_reason }],
        usage: { prompt_tokens: 5, total_tokens: 5 + completion_tokens, completion_tokens, completion_tokens_details },
      })
    );
  const damaged = fc.tuple(chunk, fc.nat(260), fc.constantFrom("", "0", '"', "\\", "}"))
    .map(([whole, at, stray]) => whole.slice(0, 12 + at) + stray + whole.slice(13 + at));
  const events = fc.array(fc.oneof(chunk, chunk, damaged, fc.constant("data: [DONE]\n\n")));
  const stateOf = (
    { promptTokens, completionTokens, pieces, whole },
  ) => [promptTokens, completionTokens, pieces, whole];
  const spaced = (event) => event.replace('data: {"id"', 'data: { "id"');

  let recognised = 0;
  await fc.assert(
    fc.property(events, fc.boolean(), (events, running) => {
      const [quick, parsing] = [1, 2].map(() => meterFor("openai", { total: true, running }));
      for (const event of events) {
        if (readTokenChunk(event)) recognised++;
        assert.equal(readTokenChunk(spaced(event)), undefined);
        assert.equal(spaced(quick.read(event)), parsing.read(spaced(event)));
        assert.deepEqual(stateOf(quick), stateOf(parsing));
      }
    }),
    { seed: 5, numRuns: 1000 },
  );
  assert.ok(recognised > 500, `only ${recognised} were recognised`);
});

Deno.test("the running totals of several choices add up, and all must finish", () => {
  const chunk = (index, count, finish_reason) => ({
    choices: [{ index, text: "ab", finish_reason }],
    usage: usage(5, count),
  });
  const chunks = [chunk(0, 2), chunk(1, 3), chunk(0, 4, "stop")];
  assert.partialDeepStrictEqual(follow("openai", chunks, 2), { tokens: [5, 7], whole: false });
  assert.deepEqual(follow("openai", chunks, 1).tokens, [10, 7], "in a batch, each prompt counts");
  assert.partialDeepStrictEqual(follow("openai", [...chunks, chunk(1, 4, "stop")], 2), { tokens: [5, 8], whole: true });
});

Deno.test("totals in a chunk with an empty choice are taken for the usage chunk", () => {
  const { sent, tokens, whole } = follow("openai", [
    { choices: [{ index: 0, delta: { content: "a" }, finish_reason: "stop" }] },
    { choices: [{ index: 0, delta: {} }], usage: usage(2, 9) },
  ]);
  assert.deepEqual([sent[1], tokens, whole], ["", [2, 9], true]);
});

Deno.test("without any usage, each piece of output counts as a token", () => {
  const deltas = [{ role: "assistant", content: "" }, { reasoning: "a" }, { content: "b" }, { tool_calls: [{}] }];
  assert.deepEqual(follow("openai", deltas.map((delta) => ({ choices: [{ delta }] }))).tokens, [undefined, 3]);
});

Deno.test("usage is taken out of data that spans lines", () => {
  const lines = 'data: {"choices":[{"text":"a"}],\r\ndata: "usage":{"completion_tokens":1}}\r\n\r\n';
  assert.equal(meterFor("openai", BOTH).read(lines), event({ choices: [{ text: "a" }] }));
});

Deno.test("usage is read in each API's spelling, and estimated from text alone", () => {
  const outlineOf = (body) => {
    const outline = new Outline({ depth: 9, values: 99, containers: 99 });
    outline.push(JSON.stringify(body), true);
    return outline;
  };
  const read = (body) => Object.values(usageOfReply(outlineOf(body)));
  const estimateTokens = (body) => outlineOf(body).tokens;
  assert.deepEqual(read({ text: "", usage: { type: "duration", seconds: 3 } }), [150, undefined]);
  assert.deepEqual(read({ text: "", duration: "1.2" }), [100]);
  assert.deepEqual(read({ usage: { input_tokens: 1, cache_read_input_tokens: 30, output_tokens: 2 } }), [31, 2]);
  assert.deepEqual(read({ usage: { total_tokens: 8 } }), [8, undefined]);
  assert.deepEqual(read({ meta: { billed_units: { input_tokens: 6 } } }), [6, undefined]);
  const content = [{ type: "text", text: "12345678" }, { type: "image_url", image_url: { url: "x".repeat(999) } }];
  assert.equal(estimateTokens({ model: "a-long-name", messages: [{ role: "user", content }] }), 2);
  assert.equal(estimateTokens({ prompt: [101, 7, 9] }), 3);
});
