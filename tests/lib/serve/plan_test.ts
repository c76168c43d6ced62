import assert from "node:assert/strict";
import * as fc from "fast-check";
import { CliError } from "../../../lib/base/errors.ts";
import { appNameOf, parseName } from "../../../lib/launch/names.ts";
import { parseModelId } from "../../../lib/serve/plan/model.ts";
import { SERVE_PLAN } from "../../../lib/serve/plan/plan.ts";
import { servedName, vllmCommand } from "../../../lib/serve/plan/vllm.ts";
import { checkVllmArgs } from "../../../lib/serve/plan/vllm_args.ts";

const planWith = (fields) => SERVE_PLAN.validate({ model: "acme/model", gpu: "L4", ...fields }, "the test");

/** The result, or `undefined` for a usage error that has a next step. Anything else fails the test. */
function orRefused(read) {
  try {
    return read();
  } catch (error) {
    assert.ok(error instanceof CliError && error.exitCode === 2 && error.nextStep, error);
  }
}

Deno.test("any fields give a usage error, or a plan that survives being saved", async () => {
  const field = (...likely) =>
    fc.oneof({ weight: 12, arbitrary: fc.constantFrom(...likely) }, fc.string({ unit: "binary" }), fc.jsonValue());
  const fields = fc.record({
    name: field("a", " m-gpux-b ", "x".repeat(57)),
    model: field("gpt2", "hf.co/a/b/", "Qwen/Qwen3-8B"),
    gpu: field("l4", "h100!:8", "A10G : 2"),
    context: field(1, "32K", "AUTO", 2 ** 40),
    keep_warm: field(true, false),
    idle: field("2s", "1.5m", "20 minutes"),
    max_containers: field(1, 100),
    cpu: field(0.125, 64),
    memory_gib: field(1, 1024),
    vllm_args: fc.array(fc.string({ unit: "binary" })).map((words) => ["--seed", ...words]),
  }, { requiredKeys: ["model", "gpu"] });
  let accepted = 0;
  const check = (given) => {
    const plan = orRefused(() => SERVE_PLAN.validate(given, "the test"));
    if (!plan) return;
    accepted++;
    assert.deepEqual(SERVE_PLAN.parse(SERVE_PLAN.render(plan), "the test"), plan);
    assert.match(appNameOf(plan.name), /^[\w.-]{1,64}$/);
    assert.match(vllmCommand(plan)[2], /^[^-]/);
  };
  await fc.assert(fc.property(fields, check), { seed: 11, numRuns: 1000 });
  assert.ok(accepted > 100, `only ${accepted} plans were valid`);
});

Deno.test("a damaged plan file gives a usage error, or a valid plan", async () => {
  const text = SERVE_PLAN.render(planWith({ context: 8192, vllm_args: ["--seed", "1"] }));
  const insert = fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("\n", '"', "[", "=", "#", "nan", "1e99", "-"));
  const check = (at, cut, inserted) => {
    const plan = orRefused(() => SERVE_PLAN.parse(text.slice(0, at) + inserted + text.slice(at + cut), "the test"));
    if (plan) assert.deepEqual(SERVE_PLAN.validate(plan, "the test"), plan);
  };
  await fc.assert(fc.property(fc.nat(text.length), fc.nat(12), insert, check), { seed: 12, numRuns: 2000 });
});

Deno.test("an invalid field is named", () => {
  const wrong = { name: "a b", model: "a b", gpu: "L5", context: 1.5, idle: "1h", max_containers: 0, vllm_args: ["x"] };
  for (const [field, value] of Object.entries(wrong)) {
    assert.throws(() => planWith({ [field]: value }), new RegExp(`"${field}" is invalid`));
  }
});

Deno.test("names and models are read as people paste them", () => {
  assert.deepEqual([" coder ", "m-gpux-coder"].map(parseName), ["coder", "coder"]);
  const pages = ["https://huggingface.co/Qwen/Qwen3-8B/tree/main", "hf.co/Qwen/Qwen3-8B/", " Qwen/Qwen3-8B "];
  assert.deepEqual(new Set(pages.map(parseModelId)), new Set(["Qwen/Qwen3-8B"]));
  for (const text of ["--port", "a/../b", "a/b/c", "C:\\models\\m", `hf_${"a".repeat(34)}`, "a".repeat(1e6)]) {
    assert.equal(orRefused(() => parseModelId(text)), undefined);
  }
});

Deno.test("arguments that would cut vLLM off from the proxy are refused in every spelling", () => {
  for (
    const word of ["--host", "--port=1", "--api_key", "--api", "--hos=x", "--uds", "--config", "--max_model_len=9"]
  ) {
    assert.throws(() => checkVllmArgs(["--seed", "1", word]), /A deployment cannot pass/, word);
  }
  checkVllmArgs(["--config-format", "mistral", "--model-impl=vllm", "--hf-overrides", "{}", "-tp", "2"]);
  assert.throws(() => checkVllmArgs(["--chat-template", "x".repeat(40_000)]), /limit/);
});

Deno.test("a secret among the arguments is refused, and not repeated", () => {
  for (const secret of [`hf_${"a".repeat(34)}`, `sk-mgpux-${"0".repeat(48)}`, "https://me:swordfish@example.com"]) {
    for (const args of [["--tokenizer", secret], [`--hf-token=${secret}`], ["--x", `{"a":"${secret}"}`]]) {
      assert.throws(() => planWith({ vllm_args: args }), (error) => !(error.message + error.nextStep).includes(secret));
    }
  }
});

Deno.test("the plan's own arguments replace our defaults", () => {
  const commandWith = (fields) => vllmCommand(planWith({ gpu: "H100:4", ...fields })).join(" ");
  assert.match(commandWith({}), /--max-model-len auto --tensor-parallel-size 4 .*--gpu-memory-utilization 0.92/);
  assert.doesNotMatch(commandWith({}), /trust-remote-code/);
  assert.match(commandWith({ trust_remote_code: true }), /--trust-remote-code/);
  const own = commandWith({ vllm_args: ["-dp", "4", "--gpu_memory_utilization=0.8"] });
  assert.doesNotMatch(own, /tensor-parallel|0\.92/);
  assert.equal(servedName(planWith({ vllm_args: ["--served-model-name", "a", "b"] })), "a");
});
