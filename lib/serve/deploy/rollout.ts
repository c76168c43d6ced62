import { CliError } from "../../base/errors.ts";
import { appNameOf } from "../../launch/names.ts";
import { findState, type State } from "../../launch/state.ts";
import { readReservation } from "../../launch/tags.ts";
import { type App, appTags, findApp, stopApp } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import { listTasks, type Task } from "../../modal/tasks.ts";
import type { ServePlan } from "../plan/plan.ts";
import { settingsOf } from "./container.ts";
import { type Deployment, deploymentOf, readSettings, servedFunction, settingsTags } from "./deployments.ts";
import { type PrepareOptions, prepareRevision } from "./prepare.ts";
import { createApp, endContainers, keepAlive, publish, stage } from "./publish.ts";
import { readRevision, type Revision, saveRevision } from "./revisions.ts";

/** The app that a deploy replaces. */
export interface Previous {
  app: App;
  /** Absent if something other than this program deployed it, such as the Python m-gpux. */
  deployment?: Deployment;
  /** Absent if it cannot be put back. */
  revision?: Revision;
}

/** What `undo` left. */
export type Undone =
  /** No app, as before. */
  | "removed"
  /** The previous version, which was never replaced. */
  | "untouched"
  /** The previous version, published again. */
  | "restored"
  /** No app, as the previous version could not be put back. */
  | "lost"
  /** The version of another deploy that came later. */
  | "superseded";

/** How long the previous version's containers get to finish their requests. */
const DRAIN_MS = 30_000;

/** What deploying under `name` would replace, if anything. */
export async function findPrevious(modal: Modal, name: string): Promise<Previous | undefined> {
  const app = await findApp(modal, appNameOf(name));
  if (app?.state !== "deployed") return undefined;
  const deployment = await deploymentOf(modal, app);
  if (!deployment && readReservation(await appTags(modal, app.id))?.kind === "hub") {
    throw new CliError(`Cannot deploy "${app.name}": a hub session has that name`, { nextStep: "Use another --name." });
  }
  const state = deployment && await findState(modal);
  return { app, deployment, revision: state && await readRevision(state, deployment) };
}

/** One attempt to deploy a plan. It remembers how far it got, so that it can be undone from any point. */
export class Rollout {
  private readonly modal: Modal;
  private app: App | undefined;
  /** Set from just before the switch is asked for, since a call that fails may still have taken effect. */
  private published: { revision: Revision; functionId: string; at?: Date } | undefined;
  private earlierTasks = new Set<string>();

  /** @param state Its client must have no signal, as it also cleans up. */
  constructor(private readonly state: State, private readonly plan: ServePlan, private readonly previous?: Previous) {
    this.modal = state.modal;
    this.app = previous?.app;
  }

  /** Modal's time of the switch. */
  get publishedAt(): Date | undefined {
    return this.published?.at;
  }

  /** Builds the new version and switches to it. The two calls whose outcome must be known outlast `signal`. */
  async deploy(
    signal: AbortSignal,
    options: Omit<PrepareOptions, "previous"> & { onWarning(message: string): void },
  ): Promise<Deployment> {
    const { plan, previous } = this;
    const modal = this.modal.with({ signal });
    const settings = settingsOf(plan);
    signal.throwIfAborted();
    const app = this.app ??= await createApp(this.modal, appNameOf(plan.name), settingsTags(settings));
    using _heartbeat = keepAlive(this.modal, app);
    const revision = await prepareRevision(modal, app.id, plan, { ...options, previous: previous?.revision });

    options.onStep("Deploying");
    const staged = await stage(modal, app, revision, previous && (await servedFunction(modal, app))?.functionId);
    for (const warning of staged.warnings) options.onWarning(warning);
    await saveRevision({ ...this.state, modal }, app.name, revision);
    this.earlierTasks = new Set((await listTasks(modal, app.id)).map(({ id }) => id));

    signal.throwIfAborted();
    const { functionId, url } = staged;
    this.published = { revision, functionId };
    this.published.at = await publish(this.modal, app, revision, staged);
    signal.throwIfAborted();
    return { ...settings, revision: revision.id, app: { ...app, state: "deployed" }, functionId, url };
  }

  /** Whether the new version differs from one that was deployed. */
  get replaces(): boolean {
    return this.previous !== undefined && this.previous.deployment?.revision !== this.published?.revision.id;
  }

  /** Ends the previous version's containers, whose answers would pass for the new version's. */
  async retirePrevious(signal: AbortSignal): Promise<void> {
    if (!this.app || !this.replaces) return;
    const isOld = (task: Task): boolean => this.earlierTasks.has(task.id) || cameBefore(task, this.publishedAt);
    await endContainers(this.modal.with({ signal }), this.app, isOld, DRAIN_MS);
  }

  /** Ends all that this attempt started. If this throws, something may still be billing. */
  async undo(): Promise<Undone> {
    const { modal, app, previous, published } = this;
    if (!app) return "removed";
    if (!previous) {
      // If it cannot be told whose version is there, stopping is what costs nothing.
      if (published && await this.liveVersion(app).catch(() => "ours") === "later") return "superseded";
      await stopApp(modal, app);
      return "removed";
    }
    if (!published) return "untouched";
    const live = await this.liveVersion(app);
    if (live !== "ours") return live === "earlier" ? "untouched" : "superseded";
    if (!this.replaces) {
      if (!this.plan.keep_warm) await endContainers(modal, app, ({ id }) => !this.earlierTasks.has(id));
      return "untouched";
    }
    if (previous.revision && await this.restore(app, previous.revision, published.functionId)) return "restored";
    await stopApp(modal, app);
    return "lost";
  }

  /** Asks Modal, since a switch that seemed to fail may have happened, and another machine may have deployed since. */
  private async liveVersion(app: App): Promise<"earlier" | "ours" | "later"> {
    const revision = readSettings(await appTags(this.modal, app.id))?.revision;
    if (revision === this.published?.revision.id) return "ours";
    return revision === this.previous?.deployment?.revision ? "earlier" : "later";
  }

  private async restore(app: App, revision: Revision, functionId: string): Promise<boolean> {
    try {
      // First, as a container that fails turns keep-warm off, and must not do that to the restored version.
      await endContainers(this.modal, app, ({ id }) => !this.earlierTasks.has(id));
      const at = await publish(this.modal, app, revision, await stage(this.modal, app, revision, functionId));
      await endContainers(this.modal, app, (task) => !this.earlierTasks.has(task.id) && cameBefore(task, at));
      return true;
    } catch (error) {
      if (!(error instanceof CliError)) throw error;
      return false;
    }
  }
}

function cameBefore({ enqueuedAt }: Task, time: Date | undefined): boolean {
  return enqueuedAt !== undefined && time !== undefined && enqueuedAt < time;
}
