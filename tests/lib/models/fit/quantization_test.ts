import assert from "node:assert/strict";
import { explainNothingFits } from "../../../../lib/models/fit/explain.ts";
import { dense } from "../../../support/huggingface/models.ts";
import { estimateOf, questionAbout } from "./support.ts";

const qwen = (more) => ({ config: dense("qwen2", 80, 8192, 64, 8, 32_768, more), weightsGib: 39 });
const packed = (settings, more) => qwen({ quantization_config: settings, ...more });

Deno.test("weights that vLLM cannot load fit nowhere, and the reason is not memory", () => {
  const mlx = { group_size: 64, bits: 4 };
  for (
    const [source, reason, args] of [
      ...["bitsandbytes", "exl2", "hqq"].map((name) => [packed({ quant_method: name }), `cannot load ${name}`]),
      [qwen({ quantization: mlx }), "cannot load mlx"],
      [packed(mlx, { quantization: mlx }), "cannot load mlx"],
      [packed({ quant_method: "fbgemm_fp8" }), "only with --allow-deprecated-quantization"],
      ["google/gemma-3-4b-it", "do not run in float16", ["--dtype", "half"]],
    ]
  ) {
    const { message, nextStep } = explainNothingFits("m", questionAbout(source, 1024, args));
    assert.ok(message.includes(reason), message);
    assert.doesNotMatch(nextStep, /smaller/);
  }
});

Deno.test("the methods that vLLM loads pass", () => {
  const methods = ["awq", "gptq", "FP8", "mxfp4", "compressed-tensors", "auto-round", "modelopt", "fbgemm_fp8"];
  for (const method of [...methods, undefined]) {
    const { verdict } = estimateOf(packed({ quant_method: method }), "H100", 1024, ["--allow-deprecated-quantization"]);
    assert.equal(verdict, "fits", method);
  }
});

Deno.test("a GPU count that would split a group of weights is not counted on", () => {
  const verdicts = (source) => ["H100", "H100:2", "H100:8"].map((gpu) => estimateOf(source, gpu, 1024).verdict);
  const awq = { quant_method: "awq", group_size: 128 };
  const fp8 = { quant_method: "fp8", weight_block_size: [128, 128] };
  assert.deepEqual(verdicts(packed(awq, { intermediate_size: 29_568 })), ["fits", "tight", "tight"]);
  assert.deepEqual(verdicts(packed(awq, { intermediate_size: 29_696 })), ["fits", "fits", "fits"]);
  assert.deepEqual(verdicts(packed({ ...awq, group_size: -1 }, { intermediate_size: 9728 })), ["fits", "fits", "fits"]);
  assert.deepEqual(verdicts(packed(fp8, { intermediate_size: 9728 })), ["fits", "fits", "tight"]);
  assert.deepEqual(verdicts(packed(fp8, { intermediate_size: 9728, num_experts: 128 })), ["fits", "fits", "fits"]);
});
