import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { CliError } from "../../../lib/base/errors.ts";
import { openBudgets, readBudgets, writeBudget } from "../../../lib/cost/budgets.ts";
import { newUser } from "../../support/cli.ts";

Deno.test("budgets set at the same time all land, whatever the profiles are called", async () => {
  await using user = await newUser();
  const budgets = [["__proto__", 1], ["constructor", 2], ["my lab", 3.5]];
  await Promise.all(budgets.map(([profile, usd]) => writeBudget(user.cwd, profile, usd)));
  const { get } = await readBudgets(user.cwd);
  assert.deepEqual(budgets.map(([profile]) => [profile, get(profile)]), budgets);
});

Deno.test("a change keeps unknown fields, in a file saved on Windows", async () => {
  await using user = await newUser();
  const file = { version: 1, note: "x", profiles: { a: { monthlyUsd: 5, weeklyUsd: 2 }, b: { monthlyUsd: 7 } } };
  await user.write("budgets.json", Buffer.from(`\ufeff${JSON.stringify(file)}\r\n`, "utf16le"));
  for (const profile of ["a", "b"]) await writeBudget(user.cwd, profile, undefined);
  assert.deepEqual(JSON.parse(await user.read("monthly_budgets.json")), {
    ...file,
    version: 2,
    profiles: { a: { monthlyUsd: null, weeklyUsd: 2 }, b: { monthlyUsd: null } },
  });
  assert.equal((await readBudgets(user.cwd)).size, 0);
});

Deno.test("the Python m-gpux's budgets apply until one is set or cleared here, and its file is never written", async () => {
  await using user = await newUser();
  const text = '{\n  "*": 20.0,\n  "free": Infinity,\n  "frozen": 0.0,\n  "home": 12.5,\n  "profiles": "7"\n}';
  const figures = async () => ["home", "lab", "free", "frozen", "profiles"].map((await readBudgets(user.cwd)).get);
  for (const content of [Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le"), text]) {
    await user.write("budgets.json", content);
    assert.deepEqual(await figures(), [12.5, 20, undefined, 0, 7]);
  }
  await writeBudget(user.cwd, "home", 3);
  await writeBudget(user.cwd, "lab", undefined);
  assert.deepEqual(await figures(), [3, undefined, undefined, 0, 7]);
  assert.deepEqual(["home", "lab", "frozen"].map((await readBudgets(user.cwd)).isInherited), [false, false, true]);
  assert.equal(await user.read("budgets.json"), text);
});

Deno.test("once budgets of format 1 have been used, the Python m-gpux cannot erase them", async () => {
  await using user = await newUser();
  await user.write("budgets.json", JSON.stringify({ version: 1, profiles: { home: { monthlyUsd: 30 } } }));
  assert.equal((await openBudgets(user.cwd, assert.fail)).get("home"), 30);
  // What its `budget set 9` makes of that file.
  await user.write("budgets.json", '{"*": 9.0, "version": 1.0}');
  assert.deepEqual(["home", "lab", "version"].map((await readBudgets(user.cwd)).get), [30, 9, 9]);
});

Deno.test("a damaged file is named and left as it is", async () => {
  await using user = await newUser();
  for (
    const [text, message] of [
      ["{", /not valid JSON/],
      ['{"a": "thirty"}', /the budget of "a" must be a number of dollars/],
      ['{"version": 2}', /has version 2/],
      ['{"version": 1, "profiles": {"a": {"monthlyUsd": "30"}}}', /monthlyUsd of "a" must be a number above 0/],
    ]
  ) {
    await user.write("budgets.json", text);
    await assert.rejects(writeBudget(user.cwd, "b", 1), message);
    assert.equal(await user.read("budgets.json"), text);
  }
});

Deno.test("any content gives budgets of 0 or more, or a clear error", async () => {
  await using user = await newUser();
  const entry = fc.oneof(fc.jsonValue(), fc.record({ monthlyUsd: fc.jsonValue({ maxDepth: 0 }) }));
  const file = fc.dictionary(fc.string(), entry, { maxKeys: 2 }).map((profiles) => ({ version: 1, profiles }));
  await fc.assert(
    fc.asyncProperty(fc.oneof(fc.json(), file.map((each) => JSON.stringify(each))), async (text) => {
      await user.write("budgets.json", text);
      const result = await readBudgets(user.cwd).catch((error) => error);
      return result instanceof CliError ||
        [...text.matchAll(/"(\w*)":/g)].map(([, name]) => result.get(name) ?? 0).every((usd) =>
          Number.isFinite(usd) && usd >= 0
        );
    }),
    { seed: 20_265, numRuns: 300 },
  );
});
