/** What a deploy checks between the switch and its tick. A failure here undoes it. */
import { messageOf } from "../../../lib/base/errors.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { isAtLimit } from "../../../lib/serve/api/errors.ts";
import { type Answer, startLoading } from "../../../lib/serve/api/readiness.ts";
import type { Deployment } from "../../../lib/serve/deploy/deployments.ts";
import { proveClosed, UnprovenError } from "../../../lib/serve/deploy/proof.ts";
import type { Rollout } from "../../../lib/serve/deploy/rollout.ts";
import { replaces } from "../../../lib/serve/deploy/trail.ts";
import type { Progress } from "../../../lib/terminal/progress.ts";
import type { Context } from "../../context.ts";
import { showStart } from "./waiting.ts";

interface Proof {
  loaded: boolean;
  answer?: Answer;
}

/** A refusal at the engine's own address, and then a real answer at the deployment's. */
export async function prove(
  ctx: Context,
  progress: Progress,
  rollout: Rollout,
  modal: Modal,
  deployment: Deployment,
  key: string,
): Promise<Proof> {
  await proveClosed(deployment, ctx.signal);
  if (replaces(rollout.trail)) progress.step("Letting the previous version finish its requests");
  await rollout.retirePrevious(ctx.signal);
  try {
    const since = rollout.trail.switch?.at ?? new Date();
    return { loaded: true, answer: await showStart(ctx, progress, modal, deployment, { key, since, retry: true }) };
  } catch (error) {
    // To undo a deploy for having reached its cap could put a higher cap back.
    if (!isAtLimit(error)) throw error;
    ctx.io.warn(`The model could not be tried. ${error.message}.`);
    return { loaded: false };
  }
}

/**
 * For `--no-wait`. Only a gate is asked to begin keeping a GPU warm: it gives up on a start that fails, whereas Modal
 * would try a request to a bare GPU container again without end.
 */
export async function checkBriefly(ctx: Context, deployment: Deployment, key: string): Promise<Proof> {
  await proveClosed(deployment, ctx.signal, 0).catch((error: unknown) => {
    if (!(error instanceof UnprovenError)) throw error;
    ctx.io.warn(`${error.message}.`);
  });
  if (deployment.keepWarm && deployment.shape !== "no-gate") {
    await startLoading({ url: deployment.url, key, signal: ctx.signal }).catch((error: unknown) => {
      ctx.signal.throwIfAborted();
      ctx.io.warn(`The GPU was not started, and waits for the first request: ${messageOf(error)}.`);
    });
  }
  return { loaded: false };
}
