import assert from "node:assert/strict";
import * as fc from "fast-check";
import { CliError } from "../../../lib/base/errors.ts";
import { BUILT_IN_RATES } from "../../../lib/cost/prices.ts";
import { readEnvironment } from "../../../lib/hub/environment/environment.ts";
import { HUB_PLAN } from "../../../lib/hub/plan/plan.ts";
import { MODES } from "../../../lib/hub/plan/values.ts";
import { makeRecipe } from "../../../lib/hub/session/recipe.ts";
import { readSettings } from "../../../lib/hub/session/settings.ts";

const validate = (fields) => HUB_PLAN.validate(fields, "the plan");
const recipeOf = async (plan) =>
  makeRecipe(plan, {
    folder: "/a/b",
    rates: BUILT_IN_RATES,
    environment: await readEnvironment({ folder: "/a/b", files: [] }, plan),
  });

const text = fc.string({ unit: "binary", maxLength: 12 });
const duration = fc.constantFrom("1s", "90 s", "1.5h", "24h", "1d");
const FIELDS = {
  mode: fc.constantFrom(...MODES),
  script: fc.constantFrom("a.py", "./a b/'c'.sh", "-x", "日本.ipynb"),
  args: fc.array(fc.string({ unit: "grapheme" })),
  gpu: fc.constantFrom("none", "cpu", "t4", "H100!:8", "B200+"),
  idle: fc.oneof(duration, fc.constantFrom("off", "0")),
  max_time: duration,
  max_cost: fc.double({ min: 0, max: 1e9, noNaN: true }),
  cpu: fc.integer({ min: 1, max: 512 }).map((eighths) => eighths / 8),
  pip: fc.array(fc.constantFrom("numpy>=2", "a[b]; os_name == 'posix'", "x @ https://example.com/x.whl", "a$(b)")),
  volume: fc.constantFrom("auto", "v".repeat(63)),
};

Deno.test("a plan that is refused names its field and the cause", () => {
  const refusals = [
    [{ mode: "run" }, /"script" is missing/],
    [{ script: "../x.py" }, /not a path inside this folder/],
    [{ requirements: "C:\\x.txt" }, /not a path inside this folder/],
    [{ idle: "30" }, /"idle" is invalid: "30" is not a duration/],
    [{ max_time: "25h" }, /more than 24h for each attempt/],
    [{ mode: "run", script: "a.py", max_time: "49h", restarts: 1 }, /more than 24h for each attempt/],
    [{ mode: "run", script: "a.py", max_time: "8d", restarts: 9 }, /not from 1s to 7d/],
    [{ restarts: 1 }, /only with a script/],
    [{ idle: "25h" }, /not from 1s to 24h/],
    [{ max_time: "0" }, /not from 1s to 7d/],
    [{ max_cost: -1 }, /"max_cost" is invalid/],
    [{ pip: ["--index-url x"] }, /is not a package/],
    [{ pip: ["a\n-e ."] }, /is not a package/],
    [{ args: ["x".repeat(40_000)] }, /longer than 32 KiB/],
    [{ maxtime: "1h" }, /"maxtime" is not a field/],
  ];
  for (const [fields, message] of refusals) assert.throws(() => validate(fields), message);
});

Deno.test("a secret that is put in a plan is refused without being repeated", () => {
  for (const fields of [{ secrets: ["KEY=hunter2"] }, { pip: ["x @ https://me:hunter2@example.com/x.whl"] }]) {
    assert.throws(() => validate(fields), (error) => error instanceof CliError && !error.message.includes("hunter2"));
  }
});

Deno.test("every valid plan survives being saved, and makes a sandbox that Modal takes and that ends", async () => {
  await fc.assert(
    fc.asyncProperty(fc.record(FIELDS), async (fields) => {
      const plan = validate(fields);
      assert.deepEqual(HUB_PLAN.parse(HUB_PLAN.render(plan), "the file"), plan);

      const { tags, settings, timeoutSeconds, command, image } = await recipeOf(plan);
      for (const word of Object.entries(tags).flat()) assert.match(word, /^[\w.-]{1,63}$/);
      assert.equal(readSettings(tags).maxSeconds, settings.maxSeconds);
      assert.ok(Number.isInteger(timeoutSeconds) && timeoutSeconds >= 10 && timeoutSeconds <= 86_400);
      if (plan.max_cost > 0) assert.ok((settings.maxSeconds - 1) * settings.usdPerHour / 3600 <= plan.max_cost);
      if (plan.mode === "run") assert.deepEqual(command.slice(command.length - plan.args.length), plan.args);
      assert.doesNotMatch(image.steps.flatMap(({ commands }) => commands).join(), /\$\(|posix|>=/);
    }),
    { seed: 4, numRuns: 120 },
  );
});

Deno.test("any other fields or text give a plan that can be saved, or a clear error", async () => {
  const holds = (read) => {
    let plan;
    try {
      plan = read();
    } catch (error) {
      return error instanceof CliError;
    }
    assert.deepEqual(HUB_PLAN.parse(HUB_PLAN.render(plan), "the file"), plan);
  };
  const name = fc.constantFrom(...Object.keys(FIELDS), "secrets", "requirements", "python", "torch", "memory_gib");
  const value = fc.oneof(text, fc.string(), fc.array(text), fc.double(), fc.jsonValue({ maxDepth: 1 }));
  await fc.assert(fc.property(name, value, (key, each) => holds(() => validate({ [key]: each }))), {
    seed: 4,
    numRuns: 3000,
  });
  const saved = HUB_PLAN.render(validate({ mode: "run", script: "a.py", args: ["x"] }));
  await fc.assert(
    fc.property(
      fc.nat(saved.length),
      fc.nat(6),
      text,
      (at, cut, added) => holds(() => HUB_PLAN.parse(saved.slice(0, at) + added + saved.slice(at + cut), "the file")),
    ),
    { seed: 4, numRuns: 1500 },
  );
});
