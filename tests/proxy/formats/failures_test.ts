import assert from "node:assert/strict";
import * as fc from "fast-check";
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
  ["ValueError: Cannot auto-fit max_model_len: not enough GPU memory available", "out_of_memory", /larger GPU/],
  ["torch.AcceleratorError: CUDA error: out of memory", "out_of_memory", /larger GPU/],
  ["Failed to load model - not enough GPU memory. Try lowering", "out_of_memory", /larger GPU/],
  ["RuntimeError: Insufficient space in /dev/shm for the queue", "out_of_memory", /dev\/shm/],
  ["AssertionError: Error in memory profiling. Initial free memory 20 GiB", "memory_in_use", /other program/],
  ["torch.float32 is not supported for quantization method awq.", "unsupported_dtype", /--dtype/],
  ["The quantization method mxfp4 is not supported for the current GPU.", "unsupported_gpu", /newer GPU/],
  ["ValueError: No valid attention backend found for cuda with", "unsupported_gpu", /newer GPU/],
  ["OutOfResources: out of resource: shared memory, Required: 98304", "unsupported_gpu", /newer GPU/],
  ["Value error, Model architectures ['X'] are not supported for now.", "unsupported_model", /supported models/],
  ["Model architecture X was supported in vLLM until v0.9, and is not supported anymore.", "unsupported_model", /list/],
  ["has model type `x` but Transformers does not recognize this architecture.", "unsupported_model", /list/],
  ["Value error, Unknown quantization method: exl3. Must be one of", "unsupported_model", /AWQ/],
  ["RuntimeError: Cannot find any model weights with `a/b`", "bad_weights", /whole checkpoint/],
  ["ValueError: Following weights were not initialized from checkpoint: {'a'}", "bad_weights", /whole checkpoint/],
  ["ValueError: LoRA rank 64 is greater than max_lora_rank 16.", "bad_adapter", /--max-lora-rank/],
  ["ValueError: GPT2LMHeadModel does not support LoRA yet.", "bad_adapter", /Merge/],
  ["Loading lora mine failed: No adapter found for /a", "bad_adapter", /trained on/],
  ["While loading /a, expected target modules in {'q'} but received ['x'].", "bad_adapter", /trained on/],
  ["World size (4) is larger than the number of available GPUs (2)", "gpu_count", /more with --gpu/],
  ["AssertionError: 12 is not divisible by 8", "gpu_count", /fewer/],
  ["ValueError: Weight input_size_per_partition = 80 is not divisible by weight", "gpu_count", /fewer/],
  ["TypeError: reasoning_parser_name='x' has not been registered", "bad_flag", /names/],
  ["requires tool_parser:'x' which has not been registered", "bad_flag", /names/],
  ["KeyError: Reasoning parser 'x' not found. Available parsers: a", "bad_flag", /names/],
  ["TypeError: --tool-call-parser lfm2 cannot be used with the tokenizer of 'a/b'", "bad_flag", /"none"/],
  ["RuntimeError: Mistral parser could not locate the tool call token", "bad_flag", /"none"/],
  ["TypeError: Error: --enable-auto-tool-choice requires --tool-call-parser", "bad_flag", /Add/],
  ["max_num_batched_tokens (128) must be greater than or equal to max_num_seqs (150).", "bad_flag", /seqs 128 /],
  ["max_num_batched_tokens (2048) is smaller than max_model_len (8192).", "context_too_long", /--context 2048 /],
  ["ValueError: No valid cudagraph sizes after rounding to multiple of 9", "bad_flag", /fewer tokens/],
  ["Value error, Sleep mode is not supported on current platform.", "bad_flag", /--enable-sleep-mode/],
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
    "INFO Auto-fit max_model_len: reduced from 40960 to 26192 to fit in available KV cache memory",
    "WARNING 80 is not divisible by 64, so the layer is padded",
    "WARNING Pooling requests are not supported for now",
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
