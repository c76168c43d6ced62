import { usageError } from "../../base/errors.ts";

const MAX_VLLM_ARGS = 200;
/** Room for an inline chat template. */
const MAX_VLLM_ARGS_CHARS = 32 * 1024;

const ADDRESS = "The proxy reaches vLLM at a fixed private address.";

/** Flags that would cut vLLM off from the proxy, contradict the plan, or put a secret in it. */
const RESERVED: Record<string, string> = {
  "--host": ADDRESS,
  "--port": ADDRESS,
  "--uds": ADDRESS,
  "--grpc": ADDRESS,
  "--headless": ADDRESS,
  "--ssl-keyfile": ADDRESS,
  "--ssl-certfile": ADDRESS,
  "--api-key": "The proxy checks keys: make them with `m-gpux serve keys create`.",
  "--hf-token": "Set HF_TOKEN, which travels as a Modal secret.",
  "--model": "Give the model as the first argument of `m-gpux serve deploy`.",
  "--max-model-len": "Use --context, before the `--`.",
  "--config": "The container cannot read your files: pass each setting as a flag.",
};

const SECRET = /\b(hf_|as-|ws-)[A-Za-z0-9]{20,}|\bsk-[\w-]{20,}|\bAKIA[A-Z0-9]{16}|:\/\/[^\s/:@]*:[^\s/@]+@/;

/** Refuses arguments that a deployment cannot pass to `vllm serve`. No message repeats a value. */
export function checkVllmArgs(args: readonly string[]): void {
  if (args.length > MAX_VLLM_ARGS || args.join("").length > MAX_VLLM_ARGS_CHARS) {
    throw usageError(
      `vLLM's arguments pass the limit of ${MAX_VLLM_ARGS} words and ${MAX_VLLM_ARGS_CHARS / 1024} KiB`,
      "Put a long chat template in the model's repository.",
    );
  }
  for (const [index, word] of args.entries()) {
    const place = `vLLM argument ${index + 1}`;
    const reserved = Object.keys(RESERVED).find((flag) => isSpellingOf(word, flag));
    if (reserved) throw usageError(`A deployment cannot pass ${reserved} to vLLM`, RESERVED[reserved]);
    if (SECRET.test(word)) {
      throw usageError(
        `${place} holds what looks like a secret`,
        "Arguments appear in plans and logs. A Hugging Face token goes in HF_TOKEN.",
      );
    }
    if (word.includes("\0") || !word.isWellFormed()) throw usageError(`${place} is not text`, "Type it again.");
    if (word === "--" || (index === 0 && !word.startsWith("-"))) {
      throw usageError(`${place} is not a flag`, "Write them as in `-- --max-num-seqs 32`.");
    }
  }
}

/** Whether vLLM reads `word` as `flag`. It also takes underscores, `=VALUE`, and the start of a long name. */
function isSpellingOf(word: string, flag: string): boolean {
  const name = word.replace(/[=\s].*/s, "").replaceAll("_", "-");
  return name === flag || (name.startsWith("--") && name.length >= "--ab".length && flag.startsWith(name));
}
