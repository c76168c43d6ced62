/** Takes a rollout back, from however far it got. */
import { CliError, messageOf } from "../../base/errors.ts";
import { type App, appTags, findApp, stopApp } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import { keepOneWarm } from "../../modal/functions.ts";
import { endContainers, publish, stage, type Staged } from "../../modal/publish.ts";
import { retrying } from "../../modal/retry.ts";
import { FUNCTIONS } from "../plan/shapes.ts";
import { dropTokens } from "./credentials.ts";
import { isWarm } from "./previous.ts";
import { ATTEMPT_TAG, cameBefore, replaces, type Switch, type Trail } from "./trail.ts";

export interface Undone {
  left:
    /** No app. */
    | "removed"
    /** The previous version, which was never replaced. */
    | "untouched"
    /** The previous version, published again. */
    | "restored"
    /** No app, as the previous version could not be put back. */
    | "lost"
    /** The version of another deploy that came later. */
    | "superseded";
  /** Whether the previous version is known to keep a GPU warm now. */
  isWarm?: boolean;
}

type Warn = (message: string) => void;

/**
 * Ends all that a rollout started. If this throws, something may still be billing.
 *
 * @param modal Must have no signal, as this follows Ctrl-C.
 * @param warn Receives failures that leave the outcome as it should be.
 */
export async function undoRollout(modal: Modal, trail: Trail, warn: Warn): Promise<Undone> {
  const { previous } = trail;
  // Stopping a new app ends its fetch too.
  if (previous) {
    await trail.fetch?.cancel().catch((error: unknown) => {
      warn(`${messageOf(error)}. The fetch of the weights goes on, on a CPU, until it is whole.`);
    });
  }
  const undone = previous ? await undoRedeploy(modal, trail, warn) : await undoFirstDeploy(modal, trail);
  // A deploy that replaced this one has taken its token over, or dropped it.
  if (undone.left !== "superseded" || !trail.switch) await dropTokens(modal, trail.tokensMade, warn);
  if (undone.left === "lost") await dropTokens(modal, [previous?.deployment?.tokenId], warn);
  return undone;
}

async function undoFirstDeploy(modal: Modal, trail: Trail): Promise<Undone> {
  const { app } = trail;
  if (!app) return { left: "removed" };
  // If it cannot be told whose version is there, stopping is what costs nothing.
  if (trail.switch && await whoseIsLive(modal, app, trail).catch(() => "ours") === "later") {
    return { left: "superseded" };
  }
  await retrying(() => stopApp(modal, app));
  const other = await findApp(modal, app.name).catch(() => undefined);
  return { left: other?.state === "deployed" ? "superseded" : "removed" };
}

async function undoRedeploy(modal: Modal, trail: Trail, warn: Warn): Promise<Undone> {
  const { app } = trail;
  if (app) {
    const live = await retrying(() => findApp(modal, app.name));
    if (live?.id !== app.id) return { left: live ? "superseded" : "removed" };
  }
  if (trail.switch) {
    const whose = await whoseIsLive(modal, trail.switch.app, trail);
    if (whose === "later") return { left: "superseded" };
    if (whose === "ours") return await putBack(modal, trail, trail.switch, warn);
  }
  return { left: "untouched", isWarm: await isWarm(modal, trail.previous).catch(() => undefined) };
}

/** Asks Modal, since a switch that seemed to fail may have happened, and another machine may have deployed since. */
async function whoseIsLive(modal: Modal, app: App, trail: Trail): Promise<"earlier" | "ours" | "later"> {
  const attemptId = (await retrying(() => appTags(modal, app.id)))[ATTEMPT_TAG];
  if (attemptId === trail.attemptId) return "ours";
  return attemptId === trail.previous?.tags[ATTEMPT_TAG] ? "earlier" : "later";
}

async function putBack(modal: Modal, trail: Trail, switched: Switch, warn: Warn): Promise<Undone> {
  const { app, endpoints, earlierTasks, wasWarm } = switched;
  const { revision, deployment, tags = {} } = trail.previous ?? {};
  const whose = (): Promise<string> => whoseIsLive(modal, app, trail).catch(() => "ours");
  const endOurs = (before?: Date): Promise<void> =>
    retrying(() =>
      endContainers(modal, app, (task) => !earlierTasks.has(task.id) && (!before || cameBefore(task, before)))
    );

  let staged: Staged | undefined;
  let restoredAt: Date | undefined;
  try {
    if (!revision) throw new CliError("There is no record of the previous version");
    // First, as a container that ends can turn keep-warm on or off, and must not do that to the restored version.
    // What this leaves is ended, or reported, below.
    await endOurs().catch(() => {});
    const functions = staged = await retrying(() => stage(modal, app, revision.functions, endpoints));
    if (await whose() === "later") return { left: "superseded" };
    restoredAt = await retrying(() => publish(modal, app, functions, tags));
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
    const live = await whose();
    if (live === "later") return { left: "superseded" };
    // The answer to the call that put it back may be all that was lost.
    if (!revision || live !== "earlier") {
      warn(`${error.message}.`);
      await retrying(() => stopApp(modal, app));
      return { left: "lost" };
    }
  }

  // The previous version is back, and no failure from here on is a reason to stop it.
  const worked = (work: Promise<void>, consequence: string): Promise<boolean> =>
    work.then(() => true, (error: unknown) => {
      warn(`${messageOf(error)}. ${consequence}`);
      return false;
    });
  await worked(
    endOurs(restoredAt),
    "A container of the failed version may bill until it is idle; `m-gpux status` shows it.",
  );
  const engine = deployment && staged?.functions[FUNCTIONS[deployment.shape].engine];
  return {
    left: replaces(trail) ? "restored" : "untouched",
    isWarm: wasWarm && engine &&
      await worked(retrying(() => keepOneWarm(modal, engine)), "It resumes with the next request."),
  };
}
