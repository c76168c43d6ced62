import * as fc from "fast-check";
import assert from "node:assert/strict";
import { advancePhase, cleanLogLine, MAX_LOG_LINE_CHARS } from "../../../proxy/formats/engine_log.ts";
import { recogniseFailure } from "../../../proxy/formats/failures.ts";

const CASES = [
  ["OSError: Cannot access gated repo for url", "gated_model", /HF_TOKEN/],
  ["OSError: a/b is not a local folder and is not a valid model identifier", "model_not_found", /Check the name/],
  ["The repository a/b contains custom code which must be executed", "remote_code", /--trust-remote-code/],
  [
    "9 GiB KV cache is needed, which is larger than 2 GiB; the estimated maximum model length is 7168.",
    "context_too_long",
    /--context 7168/,
  ],
  ["9 GiB KV cache is needed, which is larger than 2 GiB", "context_too_long", /shorter --context/],
  [
    "max_model_len (9000) is greater than the derived max_model_len (n_positions=1024.0 or",
    "context_too_long",
    /--context 1024 /,
  ],
  ["`--max-model-len` (4000) is longer than the model's context (1024)", "context_too_long", /--context 1024 /],
  ["ValueError: No available memory for the cache blocks.", "out_of_memory", /quantized/],
  ["torch.OutOfMemoryError: CUDA out of memory.", "out_of_memory", /--enforce-eager/],
  ["max_num_seqs (256) exceeds available Mamba cache blocks (93).", "out_of_memory", /--max-num-seqs 93/],
  ["Free memory is less than desired GPU memory utilization (0.92)", "memory_in_use", /other program/],
  ["ValueError: Bfloat16 is only supported on GPUs with compute capability 8.0", "unsupported_dtype", /--dtype auto/],
  ["Value error, The model type 'gemma3' does not support float16.", "unsupported_dtype", /L4/],
  ["attention heads (28) must be divisible by tensor parallel size (8).", "gpu_count", /--gpu/],
  ["RuntimeError: Could not find nvcc", "cuda_toolkit", /nvcc/],
  ["KeyError: 'invalid tool call parser: hermez'", "bad_flag", /names/],
  ["vllm serve: error: argument --dtype: invalid choice", "bad_flag", /Correct/],
  ["OSError: [Errno 98] Address already in use", "port_in_use", /End the program/],
  ["OSError: [Errno 28] No space left on device", "disk_full", /Free some space/],
];

Deno.test("each known failure is recognised behind prefixes and colours, with its fix", () => {
  for (const [line, kind, fix] of CASES) {
    const failure = recogniseFailure(`\x1b[1;36m(EngineCore pid=7)\x1b[0;0m ERROR ${line}`);
    assert.deepEqual([failure?.kind, failure?.detail], [kind, `(EngineCore pid=7) ERROR ${line}`]);
    assert.match(failure.fix, fix);
  }
});

Deno.test("what a good start logs is no failure", () => {
  const lines = [
    "ERROR Cannot use FA version 2",
    "INFO config: trust_remote_code=True, dtype=torch.float16",
    "WARNING This model does not support float16, so float32 is used",
  ];
  for (const line of lines) assert.equal(recogniseFailure(line), undefined);
});

Deno.test("the phase only moves forward", () => {
  assert.equal(advancePhase("starting", "Model loading took 1 GiB"), "compiling");
  assert.equal(advancePhase("warming up", "Starting to load model a/b"), "warming up");
  assert.equal(advancePhase("downloading", "Enforce eager set, disabling torch.compile"), "downloading");
});

Deno.test("a cleaned line is short, printable and free of Hugging Face tokens", async () => {
  const token = `hf_${"Ab1".repeat(12)}`;
  await fc.assert(
    fc.property(fc.string({ unit: "binary-ascii" }), fc.nat(5000), (text, padding) => {
      const line = cleanLogLine(`${text} ${token} ${"x".repeat(padding)}`);
      assert.ok(line.length <= MAX_LOG_LINE_CHARS && !line.includes(token) && !line.includes("\x1b"));
    }),
    { seed: 6 },
  );
});
