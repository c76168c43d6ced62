import assert from "node:assert/strict";
import * as fc from "fast-check";
import { MAX_LINE_LENGTH, splitLine } from "../../../commands/completions/line.ts";
import { renderReply } from "../../../commands/completions/reply.ts";
import { shellQuote } from "../../../lib/base/quoting.ts";

const SEEDED = { seed: 1, numRuns: 500 };
const tricky = fc.string({ unit: fc.constantFrom(..."ab é'\"\\$`!=:;*~#") });

Deno.test("a line is split at the cursor, without its quotes", () => {
  const cases = {
    "m-gpux ": [["m-gpux"], "", "", 0],
    "m-gpux  a\\ b 'c d' \"e\\\"f": [["m-gpux", "a b", "c d"], 'e"f', '"', 0],
    "m-gpux '' \\\n --gpu=H1": [["m-gpux", ""], "--gpu=H1", "", 6],
    "m-gpux a:b\\:c": [["m-gpux"], "a:b:c", "", 2],
    "m-gpux --profile='my ": [["m-gpux"], "--profile=my ", "'", 10],
  };
  for (const [line, [before, word, quote, settled]] of Object.entries(cases)) {
    assert.deepEqual(splitLine(line), { before, word, quote, settled }, line);
  }
});

Deno.test("quoted words come back as they were", async () => {
  const property = fc.property(fc.array(fc.oneof(tricky, fc.string({ unit: "binary" }))), (words) => {
    assert.deepEqual(splitLine(`${words.map(shellQuote).join(" ")} `).before, words);
  });
  await fc.assert(property, SEEDED);
});

Deno.test("any line can be split, up to the limit", async () => {
  const property = fc.property(fc.oneof(tricky, fc.string({ unit: "binary" })), (line) => {
    const { word, settled } = splitLine(line);
    return settled <= word.length && word.length <= line.length;
  });
  await fc.assert(property, SEEDED);
  assert.throws(() => splitLine("a".repeat(MAX_LINE_LENGTH + 1)), /more than 32768 characters/);
});

Deno.test("bash reads a suggestion back as the same text, inside any quote", async () => {
  const values = (await fc.sample(tricky, { seed: 1, numRuns: 100 })).map((text) => `x${text}`);
  for (const quote of ["", "'", '"']) {
    const reply = { kind: "words", suggestions: values.map((value) => ({ value })) };
    const words = renderReply("bash", reply, splitLine(`m-gpux ${quote}`)).split("\n").slice(1);
    const script = `printf '%s\\n' ${words.map((word) => quote + word + quote).join(" ")}`;
    const { stdout } = await new Deno.Command("bash", { args: ["-c", script] }).output();
    assert.deepEqual(new TextDecoder().decode(stdout).split("\n").slice(0, -1), values);
  }
});
