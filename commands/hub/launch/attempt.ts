import { formatGpu } from "../../../lib/cost/gpus.ts";
import type { Recipe } from "../../../lib/hub/session/recipe.ts";
import { release, startSession } from "../../../lib/hub/session/start.ts";
import type { Modal } from "../../../lib/modal/client.ts";
import { Progress } from "../../../lib/terminal/progress.ts";
import type { Context } from "../../context.ts";
import type { Attempt } from "../../launch/flow.ts";
import type { LaunchOptions } from "../flags.ts";
import { reach } from "../session/link.ts";
import { attend, type Started } from "./attend.ts";

/** Starts a session, waits until it can be used, and then stays with it. */
export function sessionAttempt(
  ctx: Context,
  modal: Modal,
  recipe: Recipe,
  place: Started["place"],
  options: LaunchOptions,
): Attempt {
  const { gpu } = recipe.settings.launch;
  let appId: string | undefined;
  return {
    app: recipe.name,
    async start() {
      using progress = new Progress(ctx.io, "Preparing the image");
      const session = await startSession(modal, recipe, {
        signal: ctx.signal,
        onApp: (id) => appId = id,
        onCapacityWait: () => progress.step(`Waiting for ${gpu ? `a free ${formatGpu(gpu)}` : "a machine"}`),
        onBuildLog: (text) => text.split(/[\r\n]+/).filter((line) => line.trim()).forEach((line) => progress.log(line)),
      });
      if (session.mode !== "run") progress.step(session.mode === "shell" ? "Connecting" : "Starting Jupyter");
      const url = session.mode === "run" ? undefined : await reach(ctx, modal, session);
      if (options.handOver) {
        progress[Symbol.dispose]();
        return await options.handOver(session);
      }
      return () => attend(ctx, modal, { session, url, place }, options);
    },
    async undo() {
      await release(modal, { name: recipe.name, appId });
      return "Nothing is left running.";
    },
  };
}
