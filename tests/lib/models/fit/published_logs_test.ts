import assert from "node:assert/strict";
import { formatCount } from "../../../../lib/base/format.ts";
import { longestContext } from "../../../../lib/models/fit/kv_cache.ts";
import { cacheLayout, GIB } from "../../../../lib/models/fit/memory.ts";
import { dense } from "../../../support/huggingface/models.ts";
import { estimateOf, questionAbout } from "./support.ts";

const run = (utilization, sequences, ...more) =>
  `--gpu-memory-utilization ${utilization} --max-num-seqs ${sequences}`.split(" ").concat(more);
const BENCH = run(0.92, 32);

/** Figures from vLLM's start-up logs, whose sources docs/fit.md gives. `pool` is the KV cache in GiB. */
const DENSE = [
  ["Qwen/Qwen2.5-7B-Instruct-AWQ", "T4", 4096, run(0.85, 256), { pool: 5.73, tokens: 107_344 }],
  ["Qwen/Qwen3-4B", "L4", 32_768, BENCH, { pool: 11.76, tokens: 85_632 }],
  ["Qwen/Qwen3-4B", "L4", 32_768, [...BENCH, "--kv-cache-dtype", "fp8"], { pool: 12.25, tokens: 178_448 }],
  ["Qwen/Qwen3-8B", "L4", 32_768, BENCH, { pool: 3.6, fails: true }],
  ["Qwen/Qwen3-8B", "L4", 16_384, BENCH, { pool: 3.6, tokens: 26_192 }],
  ["Qwen/Qwen3-8B", "A10G", 32_768, BENCH, { pool: 3.61, fails: true }],
  ["Qwen/Qwen3-8B-FP8", "A10G", 32_768, BENCH, { pool: 9.96, tokens: 72_496 }],
  ["Qwen/Qwen3-8B", "L40S", 32_768, BENCH, { pool: 24.13, tokens: 175_696 }],
  ["Qwen/Qwen3-14B", "L40S", 32_768, BENCH, { pool: 11.58, tokens: 75_888 }],
  ["Qwen/Qwen3-32B-FP8", "L40S", 32_768, BENCH, { pool: 6.48, fails: true }],
];
const OTHERS = [
  ["Qwen/Qwen3.8-27B-FP8", "L40S", 32_768, BENCH, { pool: 9.64, tokens: 137_216 }],
  ["openai/gpt-oss-20b", "A100-80GB", 131_072, run(0.65, 256), { pool: 36.56 }],
  ["openai/gpt-oss-120b", "H100", 131_072, run(0.95, 1024, "--max-num-batched-tokens=1024"), {
    pool: 1.71,
    needs: 4.54,
    fails: true,
  }],
  ["openai/gpt-oss-120b", "H100", 131_072, run(0.9, 1024), { pool: -2.14, fails: true }],
  ["Qwen/Qwen3-235B-A22B-FP8", "H100:4", 40_960, run(0.9, 1024), { pool: 8.11, tokens: 178_880 }],
];

/**
 * Logs that were found after the constants were chosen, and have changed none. Keep it so: one that is used to choose a
 * constant moves to the lists above. `blocks` is the number of state blocks that vLLM reported.
 */
const HELD_OUT = [
  ["Qwen/Qwen3.6-35B-A3B-FP8", "L40S", 32_768, BENCH, { pool: 4.2, tokens: 179_361 }],
  ["google/gemma-4-26B-A4B", "A100-80GB", 131_072, run(0.9, 256, "--enforce-eager"), { pool: 21.5 }],
  ["Qwen/Qwen3.6-27B-FP8", "H100", 262_144, run(0.95, 1024), { blocks: 856, fails: true }],
  ["Qwen/Qwen3.8-27B-FP8", "RTX-PRO-6000", 262_144, run(0.92, 1024), { blocks: 939, fails: true }],
  ["Qwen/Qwen3.8-27B", "RTX-PRO-6000", 262_144, run(0.95, 1024), { blocks: 556, fails: true }],
];

const compare = (rows) =>
  rows.map(([id, gpu, context, args, logged]) => ({ id, gpu, logged, ours: estimateOf(id, gpu, context, args) }));

function assertNear(actual, expected, tolerance, what) {
  assert.ok(Math.abs(actual - expected) <= tolerance, `${what}: ${actual} is not within ${tolerance} of ${expected}`);
}

Deno.test("every verdict agrees with the published log", () => {
  for (const { id, gpu, logged, ours } of compare([...DENSE, ...OTHERS])) {
    assert.equal(ours.fits, !logged.fails, `${id} on ${gpu}`);
  }
});

Deno.test("a dense model's pool is within 1.5 GiB of the log, and its verdict is in no doubt", () => {
  for (const { id, logged, ours } of compare(DENSE)) {
    assertNear(ours.poolBytes / GIB, logged.pool, 1.5, id);
    assert.equal(ours.verdict, logged.fails ? "no" : "fits", id);
  }
});

Deno.test("given the logged pool, the cache holds the logged number of tokens", () => {
  for (const [rows, share] of [[DENSE, 0.002], [OTHERS, 0.015]]) {
    for (const { id, logged: { pool, tokens, needs }, ours } of compare(rows)) {
      if (tokens) assertNear(pool * GIB / ours.requestBytes * ours.context, tokens, tokens * share, id);
      if (needs) assertNear(ours.requestBytes / GIB, needs, needs * share, id);
    }
  }
});

Deno.test("no log that was held out contradicts a clear verdict", () => {
  for (const { id, gpu, logged, ours } of compare(HELD_OUT)) {
    assert.notEqual(ours.verdict, logged.fails ? "fits" : "no", `${id} on ${gpu}`);
    if (logged.tokens) assertNear(logged.pool * GIB / ours.requestBytes * ours.context, logged.tokens, 900, id);
  }
});

Deno.test("a log of an MLA model: the need, and the context that vLLM suggests", () => {
  const small4 = { config: dense("mistral4", 36, 4096, 32, 32, 2 ** 20, { kv_lora_rank: 256, qk_rope_head_dim: 64 }) };
  const { model, settings } = questionAbout(small4, 2 ** 20);
  assertNear(estimateOf(small4, "H100:2", 2 ** 20).requestBytes / GIB, 22.5, 0.005, "the need");
  assertNear(
    longestContext(cacheLayout(model, { type: "H100", count: 2 }, settings), 17.39 * GIB),
    810_208,
    250,
    "tokens",
  );
});

Deno.test("a log from a CPU: the need, and the context that vLLM suggests", () => {
  const { model, settings } = questionAbout("Qwen/Qwen3-0.6B", 40_960);
  assertNear(estimateOf("Qwen/Qwen3-0.6B", "L4", 40_960).requestBytes / GIB, 4.38, 0.006, "the need");
  // On a CPU, vLLM's blocks are of 128 tokens.
  assertNear(longestContext(cacheLayout(model, { type: "L4", count: 1 }, settings), 1.69 * GIB), 15_744, 128, "tokens");
});

Deno.test("the manual's table gives these figures", async () => {
  const page = await Deno.readTextFile(new URL("../../../../docs/fit.md", import.meta.url));
  const lines = page.split("\n").map((line) => line.split("|").map((cell) => cell.trim()).join("|"));
  const missing = compare([...DENSE, ...OTHERS, ...HELD_OUT]).map(({ id, gpu, logged, ours }) => {
    const pools = logged.blocks
      ? [logged.blocks, ours.stateBlocks.available].map((blocks) => `${formatCount(blocks)} blocks`)
      : [logged.pool, ours.poolBytes / GIB].map((pool) => pool.toFixed(2));
    const outcomes = [logged.fails ? "fails" : "starts", ours.verdict];
    return ["", id.split("/")[1], gpu, formatCount(ours.context), ...pools, ...outcomes, ""].join("|");
  }).filter((start) => !lines.some((line) => line.startsWith(start)));
  assert.deepEqual(missing, []);
});
