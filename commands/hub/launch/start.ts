import { CliError, interrupted } from "../../../lib/base/errors.ts";
import { formatGpu } from "../../../lib/cost/gpus.ts";
import type { Recipe } from "../../../lib/hub/session/recipe.ts";
import type { Session } from "../../../lib/hub/session/sessions.ts";
import { release, startSession } from "../../../lib/hub/session/start.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { BuildError } from "../../../lib/modal/images.ts";
import { printError } from "../../../lib/terminal/errors.ts";
import { Progress } from "../../../lib/terminal/progress.ts";
import type { Context } from "../../context.ts";
import { reach } from "../session/link.ts";

/** Starts a session and waits until it can be used. If that fails or is interrupted, nothing is left running. */
export async function start(ctx: Context, modal: Modal, recipe: Recipe): Promise<{ session: Session; url?: string }> {
  const { gpu } = recipe.settings.launch;
  using progress = new Progress(ctx.io, "Preparing the image");
  let appId: string | undefined;
  try {
    const session = await startSession(modal, recipe, {
      signal: ctx.signal,
      onApp: (id) => appId = id,
      onCapacityWait: () => progress.step(`Waiting for ${gpu ? `a free ${formatGpu(gpu)}` : "a machine"}`),
      onBuildLog: (text) => text.split(/[\r\n]+/).filter((line) => line.trim()).forEach((line) => progress.log(line)),
    });
    if (session.mode === "run") return { session };
    progress.step(session.mode === "shell" ? "Connecting" : "Starting Jupyter");
    return { session, url: await reach(ctx, modal, session) };
  } catch (error) {
    const failure = ctx.signal.aborted ? interrupted("Interrupted; nothing is left running") : error;
    if (error instanceof BuildError && ctx.flags.quiet) ctx.io.err(error.log.trimEnd());
    progress.step("Releasing the session");
    await release(modal, { name: recipe.name, appId }).catch((worse: unknown) => {
      if (failure instanceof CliError && !failure.isInterruption) printError(ctx.io, failure);
      throw worse;
    });
    throw failure;
  }
}
