import assert from "node:assert/strict";
import * as fc from "fast-check";
import { CliError } from "../../../lib/base/errors.ts";
import { formatDuration, parseDuration, parseTokens, parseUsd, wholeNumber } from "../../../lib/base/quantities.ts";
import { findGpu, formatGpu, GPUS, parseGpu } from "../../../lib/cost/gpus.ts";
import { BUILT_IN_RATES, hourlyCost } from "../../../lib/cost/prices.ts";

Deno.test("durations are read as people write them", () => {
  const cases = { "90s": 90, " 30M ": 1800, "1.5h": 5400, "1h 30min": 5400, "2 days": 172_800, "0.5s": 0.5, "0": 0 };
  for (const [text, seconds] of Object.entries(cases)) assert.equal(parseDuration(text), seconds, text);
  for (const text of ["", "30", "-5m", "1h30", "5ms", "1e3s", "1,5h", "99999999d"]) {
    assert.throws(() => parseDuration(text), { exitCode: 2 }, text);
  }
});

Deno.test("a formatted duration reads back as itself", async () => {
  const check = (ms) => assert.equal(parseDuration(formatDuration(ms / 1000)), ms / 1000);
  await fc.assert(fc.property(fc.nat(2_000_000_000), check), { seed: 1 });
});

Deno.test("amounts, counts and tokens are exact or refused", () => {
  assert.deepEqual(["5", " $2.50", ".5"].map(parseUsd), [5, 2.5, 0.5]);
  assert.deepEqual(["8192", "32k", "32K", "1M"].map(parseTokens), [8192, 32_000, 32_768, 1_048_576]);
  for (const text of ["", "0", "-1", "1,50", "1e3", "0x10", "NaN"]) {
    for (const parse of [parseUsd, parseTokens, wholeNumber(1)]) {
      assert.throws(() => parse(text), { exitCode: 2 }, text);
    }
  }
});

Deno.test("GPU names are read in any case, with Modal's aliases and limits", () => {
  assert.deepEqual(parseGpu(" h100! : 2 "), { type: "H100!", count: 2 });
  assert.equal(formatGpu(parseGpu("l4:1")), "L4");
  assert.equal(findGpu("a10g").type, "A10");
  assert.throws(() => parseGpu("A10:8"), /1 to 4 GPUs/);
  assert.throws(() => parseGpu("L4:"), /1 to 8 GPUs/);
  assert.throws(() => parseGpu("L40"), { nextStep: /Did you mean `L4S?0?S?`/ });
});

Deno.test("any text gives a sound value or a short usage error", async () => {
  const pieces = fc.constantFrom(..."019.,:$-+! hmsdkK\n\0é", "L4", "H100", "min", "__proto__", "9".repeat(70));
  const positive = (value) => Number.isFinite(value) && value > 0;
  const parsers = [
    [parseDuration, (seconds) => seconds === 0 || positive(seconds)],
    [parseUsd, positive],
    [parseTokens, positive],
    [wholeNumber(1), positive],
    [parseGpu, ({ type, count }) => count >= 1 && count <= findGpu(type).maxCount],
  ];
  const check = (text) => {
    for (const [parse, sound] of parsers) {
      try {
        assert.ok(sound(parse(text)));
      } catch (error) {
        if (!(error instanceof CliError)) throw error;
        assert.ok(error.nextStep && error.message.length < 500);
      }
    }
  };
  await fc.assert(fc.property(fc.string({ unit: pieces, maxLength: 6 }), check), { seed: 2, numRuns: 2000 });
  check("1 ".repeat(1_000_000));
});

Deno.test("a price counts GPUs, CPU and memory, at the sandbox rate for sandboxes", () => {
  const resources = { gpu: parseGpu("T4:2"), cpu: 4, memoryGib: 16 };
  assert.equal(hourlyCost({ ...resources, sandbox: false }).total, 1.4972);
  assert.equal(hourlyCost({ ...resources, sandbox: true }).total, 2.1316);
  const rates = { source: "modal", perHour: { gpu_hour_cost_t4: 1 } };
  assert.equal(hourlyCost({ ...resources, sandbox: false }, rates).total, 2.3172);
});

Deno.test("the catalogue is priced, cheapest first", () => {
  const prices = GPUS.map(({ rate }) => BUILT_IN_RATES.perHour[`gpu_hour_cost_${rate}`]);
  assert.ok(prices.every((price, index) => price > (prices[index - 1] ?? 0)));
});
