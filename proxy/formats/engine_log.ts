/** The steps of a start, in order. vLLM shows its progress only in its log. */
const LOADING_PHASES = [
  "starting",
  "downloading",
  "loading weights",
  "compiling",
  "allocating cache",
  "warming up",
  "starting server",
] as const;

/**
 * `restarting` is the pause after a crash, `connecting` the wait for a server that we did not start, and `waking` a
 * gate's wait for Modal to find a GPU.
 */
export type LoadingPhase = typeof LOADING_PHASES[number] | "restarting" | "connecting" | "waking";

/** Why the engine will not serve. */
export interface EngineFailure {
  /** A stable name, such as `gated_model`, `out_of_memory`, `context_too_long` or `bad_flag`. */
  kind: string;
  /** One sentence without a full stop. */
  cause: string;
  /** What to do, as whole sentences. */
  fix: string;
  /** The line of the log that shows it. Open routes leave it out. */
  detail?: string;
}

/** Only this much of a line is looked at. */
export const MAX_LOG_LINE_CHARS = 4096;

const PHASE_SIGNS: [LoadingPhase, RegExp][] = [
  ["starting server", /Starting vLLM (API )?server|Application startup complete/],
  ["warming up", /[GC]PU KV cache size|Capturing CUDA graph|Warming up model/],
  ["allocating cache", /Available KV cache memory/],
  ["compiling", /Model loading took|Dynamo bytecode|torch\.compile t/],
  ["loading weights", /Loading (safetensors|pt) checkpoint|Loading weights|Time spent downloading/],
  ["downloading", /Starting to load model|Downloading|Fetching \d+ files/],
];

/** The phase after `line` was logged. It never goes back, as several processes write the log. */
export function advancePhase(current: LoadingPhase, line: string): LoadingPhase {
  const order: readonly LoadingPhase[] = LOADING_PHASES;
  const seen = PHASE_SIGNS.find(([, sign]) => sign.test(line))?.[0];
  return seen && order.indexOf(seen) > order.indexOf(current) ? seen : current;
}

/** A log line cut to size, without colour codes, control characters or Hugging Face tokens. */
export function cleanLogLine(line: string): string {
  return line.slice(0, MAX_LOG_LINE_CHARS)
    // deno-lint-ignore no-control-regex
    .replace(/\x1b\[[0-9;?]*[A-Za-z]|[\x00-\x08\x0b-\x1f\x7f]/g, "")
    .replace(/\bhf_[A-Za-z0-9]{20,}/g, "hf_***")
    .trimEnd();
}
