import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { CliError } from "../../../lib/base/errors.ts";
import { readBudgets, writeBudget } from "../../../lib/cost/budgets.ts";
import { newUser } from "../../support/cli.ts";

Deno.test("budgets set at the same time all land, whatever the profiles are called", async () => {
  await using user = await newUser();
  const budgets = [["__proto__", 1], ["constructor", 2], ["my lab", 3.5]];
  await Promise.all(budgets.map(([profile, usd]) => writeBudget(user.cwd, profile, usd)));
  assert.deepEqual(await readBudgets(user.cwd), new Map(budgets));
});

Deno.test("a change keeps unknown fields, in a file saved on Windows", async () => {
  await using user = await newUser();
  const file = { version: 1, note: "x", profiles: { a: { monthlyUsd: 5, weeklyUsd: 2 }, b: { monthlyUsd: 7 } } };
  await user.write("budgets.json", Buffer.from(`\ufeff${JSON.stringify(file)}\r\n`, "utf16le"));
  for (const profile of ["a", "b"]) await writeBudget(user.cwd, profile, undefined);
  assert.deepEqual(JSON.parse(await user.read("budgets.json")), { ...file, profiles: { a: { weeklyUsd: 2 } } });
});

Deno.test("a damaged file is named and left as it is", async () => {
  await using user = await newUser();
  for (
    const [text, message] of [
      ["{", /not valid JSON/],
      ['{"version": 2}', /has version 2/],
      ['{"version": 1, "profiles": {"a": {"monthlyUsd": "30"}}}', /monthlyUsd of "a" must be a number above 0/],
    ]
  ) {
    await user.write("budgets.json", text);
    await assert.rejects(writeBudget(user.cwd, "b", 1), message);
    assert.equal(await user.read("budgets.json"), text);
  }
});

Deno.test("any content gives budgets above 0, or a clear error", async () => {
  await using user = await newUser();
  const entry = fc.oneof(fc.jsonValue(), fc.record({ monthlyUsd: fc.jsonValue({ maxDepth: 0 }) }));
  const file = fc.dictionary(fc.string(), entry, { maxKeys: 2 }).map((profiles) => ({ version: 1, profiles }));
  await fc.assert(
    fc.asyncProperty(fc.oneof(fc.json(), file.map((each) => JSON.stringify(each))), async (text) => {
      await user.write("budgets.json", text);
      const result = await readBudgets(user.cwd).catch((error) => error);
      return result instanceof CliError || [...result.values()].every((usd) => typeof usd === "number" && usd > 0);
    }),
    { seed: 20_265, numRuns: 300 },
  );
});
