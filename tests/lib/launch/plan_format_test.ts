import assert from "node:assert/strict";
import * as fc from "fast-check";
import { z } from "zod";
import { formatGpu, parseGpu } from "../../../lib/cost/gpus.ts";
import { planFormat, textField } from "../../../lib/launch/plan_format.ts";

const format = planFormat(
  "demo",
  z.strictObject({
    gpu: textField((text) => formatGpu(parseGpu(text))).describe("Where it runs"),
    count: z.int().min(1).default(1),
    args: z.array(z.string()).default([]),
  }),
);

Deno.test("any text in a plan survives being written and read", async () => {
  const check = (args) => {
    const plan = { gpu: "L4", count: 2, args };
    assert.deepEqual(format.parse(format.render(plan), "p"), plan);
  };
  await fc.assert(fc.property(fc.array(fc.string({ unit: "binary" })), check), { seed: 3 });
});

Deno.test("an invalid plan names the field or line", () => {
  for (
    const [text, message, nextStep] of [
      ["# nothing yet\n", /it is empty/, /--dry-run/],
      ["count = 2", /"gpu" is missing/, /Correct/],
      ['gpu = "H10"', /"gpu" is invalid: "H10" is not a GPU/, /Did you mean/],
      ['gpu = "L4"\ncount = "two"', /"count" is invalid: expected number/, /Correct/],
      ['gpu = "L4"\ncuont = 2', /"cuont" is not a field/, /Did you mean `count`/],
      ["count = 1\ngpu = L4", /line 2 is not valid TOML/, /quotes/],
      ['kind = "other"', /"kind" is "other", not "demo"/, /command/],
      ["version = 2", /"version" is not 1/, /newer/],
    ]
  ) assert.throws(() => format.parse(text, "p.toml"), { exitCode: 2, message, nextStep }, text);
});

Deno.test("a syntax error does not quote the file", () => {
  assert.throws(
    () => format.parse("token = hunter2", "p"),
    (error) => !`${error.message}${error.cause}`.includes("hunter2"),
  );
});
