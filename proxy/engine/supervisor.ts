import { pause } from "../background.ts";
import type { CommandEngine } from "../formats/config.ts";
import { type EngineContext, runEngine } from "./run.ts";

/**
 * Keeps the engine running until `context.signal` aborts or it has failed for good.
 *
 * A first start that fails is not repeated: it would fail the same way, on a GPU that bills. Once the engine has
 * served, it is restarted with backoff, up to `limits.maxRestarts` times in a row.
 */
export async function supervise(config: CommandEngine, context: EngineContext): Promise<void> {
  const { status, limits, timings, signal } = context;
  let crashes = 0;
  while (!signal.aborted) {
    status.set({ status: "loading", phase: "starting" });
    const { readyForMs, failure } = await runEngine(config, context);
    if (signal.aborted) return;
    if (readyForMs === undefined && status.restarts === 0 && !config.runningPid) {
      return status.set({ status: "failed", failure });
    }

    if ((readyForMs ?? 0) >= timings.stableAfterMs) crashes = 0;
    if (++crashes > limits.maxRestarts) {
      const cause = `${failure.cause}, and ${limits.maxRestarts} restarts did not help`;
      return status.set({ status: "failed", failure: { ...failure, kind: "crash_loop", cause } });
    }
    const delayMs = timings.restartDelayMs * 2 ** (crashes - 1);
    status.restarts++;
    status.set({ status: "loading", phase: "restarting" });
    context.notify(`${failure.cause}. Restart ${crashes} of ${limits.maxRestarts} follows in ${delayMs / 1000} s.`);
    await pause(delayMs, signal);
  }
}
