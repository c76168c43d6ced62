import { CliError } from "../../../lib/base/errors.ts";
import { formatElapsed } from "../../../lib/base/format.ts";
import { serveCommand } from "../../../lib/launch/next_steps.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { type Answer, EngineError } from "../../../lib/serve/api/readiness.ts";
import type { Deployment } from "../../../lib/serve/deploy/deployments.ts";
import { ContainerError, wake, type WakeOptions } from "../../../lib/serve/deploy/wake.ts";
import { inspect } from "../../../lib/serve/monitor/inspect.ts";
import type { Progress } from "../../../lib/terminal/progress.ts";
import type { LoadingPhase } from "../../../proxy/formats/engine_log.ts";
import { recogniseFailure } from "../../../proxy/formats/failures.ts";
import { secondsFrom, type StartRecord, STEP_OF_PHASE } from "../../../proxy/formats/start.ts";
import type { Context } from "../../context.ts";
import { LogLines } from "../log_lines.ts";

const TAIL_LINES = 15;

/**
 * Wakes a deployment, showing each phase of its start and the latest line of its log. The whole log is shown with
 * `--verbose`, and its end after a failure.
 */
export async function showStart(
  ctx: Context,
  progress: Progress,
  modal: Modal,
  deployment: Deployment,
  options: Pick<WakeOptions, "key" | "since" | "retry">,
): Promise<Answer | undefined> {
  const { signal, flags: { verbose } } = ctx;
  let tail: string[] = [];
  let cause: string | undefined;
  let last: StartRecord | null = null;
  // The wait does not depend on this, and is only shown without a time if it cannot be read.
  inspect(modal.with({ signal }), deployment).then(({ lastStart }) => last = lastStart, () => {});
  function onPhase(phase: LoadingPhase): void {
    const step = STEP_OF_PHASE[phase];
    const left = last && step
      ? ` (about ${formatElapsed(Math.ceil(secondsFrom(last, step)))} left, as in its last start)`
      : "";
    progress.step(`Loading the model: ${phase}${left}`);
  }
  using lines = new LogLines((line) => {
    if (verbose) return progress.log(line);
    progress.update(line);
    tail = [...tail, line].slice(-TAIL_LINES);
    // vLLM prints the cause long before its last line.
    cause ??= recogniseFailure(line)?.detail;
  });

  progress.step("Waiting for a GPU");
  try {
    return await wake(modal, deployment, { ...options, signal, onPhase, onLog: (text) => lines.write(text) });
  } catch (error) {
    signal.throwIfAborted();
    if (cause && !tail.some((line) => line.trim() === cause)) tail.unshift(cause, "…");
    for (const line of tail) progress.log(line);
    if (!(error instanceof EngineError || error instanceof ContainerError)) throw error;
    const command = (verb: string): string => `\`${serveCommand(verb, deployment.app.name, ctx.flags)}\``;
    const isPaused = !options.retry && deployment.shape !== "no-gate" && error instanceof EngineError &&
      error.canBeRetried;
    const steps = [
      error.nextStep,
      `${command("logs")} shows the whole log.`,
      isPaused && `Its gate holds further starts back for a while. ${command("warmup")} tries again at once.`,
    ];
    throw new CliError(error.message, { nextStep: steps.filter(Boolean).join("\n"), cause: error });
  }
}
