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
    sign: /No available memory for the cache blocks/,
    cause: "The weights leave no GPU memory for the KV cache",
    fix: MORE_MEMORY,
  },
  {
    kind: "out_of_memory",
    sign: /CUDA out of memory/,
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
    kind: "memory_in_use",
    sign: /less than desired [GC]PU memory utilization/,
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
    sign: /invalid (tool call|reasoning) parser/,
    cause: "The engine does not know that tool-call or reasoning parser",
    fix: "Choose one of the names that the engine's log lists.",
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
