import { CliError } from "../../../lib/base/errors.ts";
import { serveCommand } from "../../../lib/launch/next_steps.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { type Answer, EngineError } from "../../../lib/serve/api/readiness.ts";
import type { Deployment } from "../../../lib/serve/deploy/deployments.ts";
import { ContainerError, wake } from "../../../lib/serve/deploy/wake.ts";
import type { Progress } from "../../../lib/terminal/progress.ts";
import type { LoadingPhase } from "../../../proxy/formats/engine_log.ts";
import { recogniseFailure } from "../../../proxy/formats/failures.ts";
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
  { key, since }: { key?: string; since: Date },
): Promise<Answer | undefined> {
  const { signal, flags: { verbose } } = ctx;
  let tail: string[] = [];
  let cause: string | undefined;
  const onPhase = (phase: LoadingPhase): void => progress.step(`Loading the model: ${phase}`);
  using lines = new LogLines((line) => {
    if (verbose) return progress.log(line);
    progress.update(line);
    tail = [...tail, line].slice(-TAIL_LINES);
    // vLLM prints the cause long before its last line.
    cause ??= recogniseFailure(line)?.detail;
  });

  progress.step("Waiting for a GPU");
  try {
    return await wake(modal, deployment, { key, since, signal, onPhase, onLog: (text) => lines.write(text) });
  } catch (error) {
    signal.throwIfAborted();
    if (cause && !tail.some((line) => line.trim() === cause)) tail.unshift(cause, "…");
    for (const line of tail) progress.log(line);
    if (!(error instanceof EngineError || error instanceof ContainerError)) throw error;
    const logs = `\`${serveCommand("logs", deployment.app.name, ctx.flags)}\` shows the whole log.`;
    throw new CliError(error.message, { nextStep: [error.nextStep, logs].filter(Boolean).join("\n"), cause: error });
  }
}
