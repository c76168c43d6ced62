import { cleanLogLine, type EngineFailure } from "./engine_log.ts";

interface Rule {
  kind: string;
  sign: RegExp;
  cause: string;
  fix: string | ((line: string) => string);
}

const MORE_MEMORY = "Use a larger GPU, more GPUs or a quantized model; `m-gpux serve fit MODEL` shows what fits.";

/** A fix that names the number which the engine suggests, if `line` has one. */
function lower(flag: string, suggestion: RegExp, otherwise: string): (line: string) => string {
  return (line) => {
    const number = suggestion.exec(line)?.[1];
    return number ? `Use ${flag} ${number} or less.` : otherwise;
  };
}

const RULES: Rule[] = [
  {
    kind: "gated_model",
    sign: /Cannot access gated repo|GatedRepoError|trying to access a gated repo/,
    cause: "The model is gated, and HF_TOKEN is missing or has no access to it",
    fix: "Accept the model's licence on Hugging Face, and set HF_TOKEN to a token of that account.",
  },
  {
    kind: "model_not_found",
    sign: /RepositoryNotFoundError|RevisionNotFoundError|is not a valid model identifier|Invalid repository ID/,
    cause: "The model or its revision was not found",
    fix: "Check the name on Hugging Face. A private model needs HF_TOKEN.",
  },
  {
    kind: "remote_code",
    sign: /contains custom code which must be executed|pass the argument `trust_remote_code=True`/,
    cause: "The model needs to run Python code from its repository",
    fix: "Read that code, and add --trust-remote-code if you trust it.",
  },
  {
    kind: "context_too_long",
    sign: /KV cache is needed, which is larger than/,
    cause: "The context is too long for the memory that is left after the weights",
    fix: lower("--context", /estimated maximum model length is (\d+)/, "Use a shorter --context or a larger GPU."),
  },
  {
    kind: "context_too_long",
    sign: /is greater than the derived max_model_len|is longer than the model's context/,
    cause: "The context is longer than the model supports",
    fix: lower("--context", /(?:derived max_model_len \(\w+=|model's context \()(\d+)/, "Use a shorter --context."),
  },
  {
    kind: "out_of_memory",
    sign: /No available memory for the cache blocks|Cannot auto-fit max_model_len/,
    cause: "The weights leave no GPU memory for the KV cache",
    fix: MORE_MEMORY,
  },
  {
    kind: "out_of_memory",
    sign: /CUDA (error: )?out of memory|Failed to load model - not enough GPU memory/,
    cause: "The GPU ran out of memory",
    fix: `${MORE_MEMORY} If the weights did load, try \`-- --enforce-eager\` or a lower \`-- --max-num-seqs\`.`,
  },
  {
    kind: "out_of_memory",
    sign: /exceeds available Mamba cache blocks/,
    cause: "The model's state cache is too small for that many requests at once",
    fix: lower("-- --max-num-seqs", /Mamba cache blocks \((\d+)/, "Pass a lower `-- --max-num-seqs`."),
  },
  {
    kind: "out_of_memory",
    sign: /Insufficient space in \/dev\/shm/,
    cause: "There is too little shared memory for the GPUs to exchange their work",
    fix: "Use one larger GPU, or give the container a larger /dev/shm.",
  },
  {
    kind: "memory_in_use",
    sign: /less than (desired [GC]PU memory utilization|the engine's budget)|Error in memory profiling/,
    cause: "Less memory is free than the engine is set to take",
    fix: "End the other program that holds it, or pass a lower `-- --gpu-memory-utilization`.",
  },
  {
    kind: "unsupported_dtype",
    sign: /Bfloat16 is only supported on GPUs/,
    cause: "This GPU has no bfloat16",
    fix: "Pass `-- --dtype auto`, or use an L4 or better.",
  },
  {
    kind: "unsupported_dtype",
    sign: /error\b.*does not support float16/i,
    cause: "The model cannot run in float16",
    fix: "Leave --dtype out, and use an L4 or better.",
  },
  {
    kind: "unsupported_dtype",
    sign: /is not supported for quantization method/,
    cause: "The model's quantization does not work with this number type",
    fix: "Leave --dtype out, and use an L4 or better.",
  },
  {
    kind: "unsupported_gpu",
    sign:
      /is not supported for the current GPU|No valid attention backend found|no kernel image is available|out of resource: shared memory/,
    cause: "vLLM has no kernel for this model on this GPU",
    fix: "Use a newer GPU, such as an L40S or H100, or another copy of the model.",
  },
  {
    kind: "unsupported_model",
    sign: /Model architectures? .* not supported (for now|anymore)|does not recognize this architecture/,
    cause: "This version of vLLM does not know the model's architecture",
    fix: "Choose a model from vLLM's list of supported models.",
  },
  {
    kind: "unsupported_model",
    sign: /Unknown quantization method/,
    cause: "vLLM cannot load the model's quantization",
    fix: "Use the original model, or an AWQ or FP8 copy of it.",
  },
  {
    kind: "bad_weights",
    sign: /Cannot find any model weights|weights were not initialized from checkpoint|Error while deserializing header/,
    cause: "The model's weight files are missing, incomplete or damaged",
    fix: "Check that the whole checkpoint is there, or use another copy of the model.",
  },
  {
    kind: "bad_adapter",
    sign: /is greater than max_lora_rank/,
    cause: "An adapter's rank is higher than vLLM has kept room for",
    fix: "Pass a `-- --max-lora-rank` that is at least the `r` in its adapter_config.json.",
  },
  {
    kind: "bad_adapter",
    sign: /does not support LoRA yet/,
    cause: "vLLM cannot put adapters on this architecture",
    fix: "Merge the adapter into the model, and serve the result.",
  },
  {
    kind: "bad_adapter",
    sign:
      /No adapter found for|target modules in .* but received|does not yet support DoRA|only supports modules_to_save/,
    cause: "An adapter is missing, or is not one that vLLM can put on this model",
    fix: "Check that it was trained on this model, or merge the two and serve the result.",
  },
  {
    kind: "gpu_count",
    sign: /World size \(\d+\) is larger than the number of/,
    cause: "vLLM is set to use more GPUs than there are",
    fix: "Ask for more with --gpu TYPE:N, or leave out vLLM's own parallel sizes.",
  },
  {
    kind: "gpu_count",
    sign: /Error: .*is not divisible by/,
    cause: "The model's weights cannot be split evenly among this number of GPUs",
    fix: "Use fewer, larger GPUs with --gpu TYPE:N. For an MoE model, try `-- --enable-expert-parallel`.",
  },
  {
    kind: "gpu_count",
    sign: /must be divisible by tensor parallel size/,
    cause: "The number of GPUs does not divide the model's attention heads",
    fix: "Choose another count with --gpu TYPE:N; 1, 2, 4 and 8 suit most models.",
  },
  {
    kind: "cuda_toolkit",
    sign: /Could not find nvcc|CUDA toolkit headers are incompatible/,
    cause: "The CUDA toolkit is missing, or does not match this vLLM",
    fix: "Install the CUDA toolkit that vLLM was built for, with nvcc on PATH.",
  },
  {
    kind: "bad_flag",
    sign:
      /invalid (tool call|reasoning) parser|parser(:|_name=).*has not been registered|Reasoning parser \S+ not found/,
    cause: "The engine does not know that tool-call or reasoning parser",
    fix: "Choose one of the names that the engine's log lists.",
  },
  {
    kind: "bad_flag",
    sign: /cannot be used with the tokenizer of|(parser|extractor) could not locate|hf parser cannot be combined/i,
    cause: "The tool-call or reasoning parser does not suit this model",
    fix: 'Name another with `-- --tool-call-parser` or `-- --reasoning-parser`, or set it to "none" in a plan.',
  },
  {
    kind: "bad_flag",
    sign: /--enable-auto-tool-choice requires --tool-call-parser/,
    cause: "Tool calls are turned on, but no parser is named for them",
    fix: "Add `-- --tool-call-parser NAME`, as the model's card gives it.",
  },
  {
    kind: "bad_flag",
    sign: /must be greater than or equal to max_num_seqs/,
    cause: "A batch has room for fewer tokens than there may be requests",
    fix: lower("-- --max-num-seqs", /max_num_batched_tokens \((\d+)/, "Pass a lower `-- --max-num-seqs`."),
  },
  {
    kind: "context_too_long",
    sign: /\) is smaller than max_model_len/,
    cause: "This model needs a whole request in one batch, and the context is longer than a batch",
    fix: lower("--context", /max_num_batched_tokens \((\d+)/, "Use a shorter --context."),
  },
  {
    kind: "bad_flag",
    sign: /No valid cudagraph sizes|does not allow any tokens to be scheduled|enough slots to schedule a token/,
    cause: "The speculative tokens do not fit in a batch",
    fix: "Guess fewer tokens, or pass a lower `-- --max-num-seqs`.",
  },
  {
    kind: "bad_flag",
    sign: /Sleep mode is not supported/,
    cause: "vLLM can sleep only on a GPU",
    fix: "Leave out --enable-sleep-mode.",
  },
  {
    kind: "bad_flag",
    sign: /error: (unrecognized arguments|argument -)|No such option/,
    cause: "The engine refused one of its arguments",
    fix: "Correct or remove it. Model cards often show flags that vLLM has since dropped.",
  },
  {
    kind: "port_in_use",
    sign: /address already in use/i,
    cause: "The engine's port is in use",
    fix: "End the program that holds it, and start again.",
  },
  {
    kind: "disk_full",
    sign: /No space left on device/,
    cause: "The disk is full",
    fix: "Free some space for the model cache, and start again.",
  },
];

/**
 * The known start-up failure that a line of the engine's log shows, if any.
 * A good start logs errors too, so this means something only once the engine has exited.
 */
export function recogniseFailure(logLine: string): EngineFailure | undefined {
  const line = cleanLogLine(logLine);
  const rule = RULES.find(({ sign }) => sign.test(line));
  if (!rule) return undefined;
  const { kind, cause, fix } = rule;
  return { kind, cause, fix: typeof fix === "string" ? fix : fix(line), detail: line.trim() };
}
