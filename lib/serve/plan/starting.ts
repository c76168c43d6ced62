/** What a plan does to make a start short. */
import { usageError } from "../../base/errors.ts";
import { parseGpu } from "../../cost/gpus.ts";
import { engineSettings, readVllmFlags } from "../../models/fit/vllm_flags.ts";
import { type ShapeFields, shapeOf } from "./shapes.ts";

export interface StartFields extends ShapeFields {
  gpu: string;
  prefetch?: boolean;
  fast_start?: boolean;
  snapshot?: boolean;
  vllm_args: string[];
}

/** No compiling, no graphs and no tuning of kernels. */
export const FAST_START_ARGS = ["--optimization-level", "0"];

/** Below this, vLLM captures a graph for every eighth size of batch. */
const FINE_GRAPHS = { below: 256, step: 8 };

/** @throws {CliError} If the plan asks for a snapshot that Modal could not take, or that nothing could wait for. */
export function checkStart(plan: StartFields): void {
  if (!plan.snapshot) return;
  if (parseGpu(plan.gpu).count > 1) {
    throw usageError(
      `Cannot use --snapshot on ${plan.gpu}: Modal snapshots only one GPU`,
      "Choose one larger GPU, or leave it out.",
    );
  }
  if (shapeOf(plan) === "no-gate") {
    throw usageError("Cannot use --snapshot without a gate", "Add --gate, or leave it out.");
  }
}

/** vLLM's arguments, but for those that the plan's own would contradict. */
export function startArgs(plan: StartFields): string[] {
  const given = [...readVllmFlags(plan.vllm_args).keys()];
  const unless = (clash: RegExp, ...args: string[]): string[] => given.some((flag) => clash.test(flag)) ? [] : args;
  const { maxSequences, speculation } = engineSettings(plan.vllm_args);
  // vLLM's default is twice the requests that it admits. With speculation a request is several tokens wide.
  const widest = Math.ceil(maxSequences / FINE_GRAPHS.step) * FINE_GRAPHS.step;
  const capsGraphs = !plan.fast_start && !speculation && widest < FINE_GRAPHS.below;
  return [
    // vLLM does this by itself only on file systems that it knows to be remote, and does not know a Volume's.
    ...plan.prefetch
      ? unless(/^(safetensors-load-strategy|load-format)/, "--safetensors-load-strategy", "prefetch")
      : [],
    ...plan.fast_start ? unless(/^(optimization-level|O\d)/, ...FAST_START_ARGS) : [],
    ...capsGraphs
      ? unless(/cudagraph|^(compilation-config|cc\b|enforce-eager)/, "--max-cudagraph-capture-size", String(widest))
      : [],
    ...plan.snapshot ? unless(/^enable-sleep-mode/, "--enable-sleep-mode") : [],
    ...plan.snapshot ? unless(/^worker-extension-cls/, "--worker-extension-cls", "mgpux_worker.Reseeding") : [],
  ];
}

/** @param volume The folder of the cache that outlives the container. */
export function startVariables(plan: StartFields, volume: string): Record<string, string> {
  // A snapshot holds what was compiled, and cannot be restored if a file on a Volume that it uses has changed.
  const cache = plan.snapshot ? "/tmp/m-gpux/kernels" : volume;
  return {
    VLLM_CACHE_ROOT: cache,
    FLASHINFER_WORKSPACE_BASE: cache,
    TRITON_CACHE_DIR: `${cache}/triton`,
    TILELANG_CACHE_DIR: `${cache}/tilelang`,
    CUDA_CACHE_PATH: `${cache}/cuda`,
    FLASH_ATTENTION_CUTE_DSL_CACHE_ENABLED: "1",
    FLASH_ATTENTION_CUTE_DSL_CACHE_DIR: `${cache}/flash-attention`,
    // The size of the KV cache is then measured once for each GPU and set of arguments.
    VLLM_ENABLE_STARTUP_PLAN: "1",
    ...plan.fast_start && { VLLM_DEEP_GEMM_WARMUP: "skip" },
    // The first opens vLLM's control routes on loopback; the proxy passes none of them on. A pool of compiling
    // processes would not survive the snapshot.
    ...plan.snapshot && { VLLM_SERVER_DEV_MODE: "1", TORCHINDUCTOR_COMPILE_THREADS: "1" },
  };
}
