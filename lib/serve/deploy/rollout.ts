import { FETCH_VARIABLE } from "../../../proxy/formats/deployment.ts";
import { CliError, messageOf } from "../../base/errors.ts";
import { appNameOf } from "../../launch/names.ts";
import type { State } from "../../launch/state.ts";
import { type App, appTags, findApp, stopApp } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import { checkPublicAccess } from "../../modal/environments.ts";
import { type Endpoint, keepOneWarm } from "../../modal/functions.ts";
import { createApp, endContainers, keepAlive, publish, stage } from "../../modal/publish.ts";
import { retrying } from "../../modal/retry.ts";
import { createAppSecret } from "../../modal/secrets.ts";
import { listTasks, type Task } from "../../modal/tasks.ts";
import type { ServePlan } from "../plan/plan.ts";
import { FUNCTIONS, shapeOf } from "../plan/shapes.ts";
import { findMissing } from "../weights/downloads.ts";
import { Fetch } from "../weights/fetch.ts";
import { areUsable, type Credentials, dropToken, makeCredentials } from "./credentials.ts";
import { type Deployment, deploymentOf, settingsTags } from "./deployments.ts";
import { inspect } from "./inspect.ts";
import { type Build, build, type BuildOptions, fetchParts, revisionOf } from "./prepare.ts";
import { findPrevious, type Previous } from "./previous.ts";
import { type Revision, saveRevision } from "./revisions.ts";
import { settingsOf } from "./roles.ts";

/** What `undo` left. */
export type Undone =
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

export interface DeployOptions extends BuildOptions {
  /** Whether the switch may come before the weights are whole. See `mayFetchBehind`. */
  noWait: boolean;
  onFetched(bytes: number, total: number): void;
}

/** Only a gate can hold its GPU back, and a version that serves is not replaced by one that cannot yet. */
export function mayFetchBehind(plan: ServePlan, previous: Previous | undefined): boolean {
  return shapeOf(plan) !== "no-gate" && !previous;
}

/** How far a rollout has got, which is all that `undo` needs to know. */
type Progress =
  /** Nothing has been asked of Modal. */
  | { state: "new" }
  /** The app exists, and serves what it did before, if anything. */
  | { state: "building"; app: App }
  /** From just before the switch is asked for, since a call that fails may still have taken effect. */
  | Switch;

interface Switch {
  state: "switching";
  app: App;
  revision: Revision;
  endpoints: Record<string, Endpoint>;
  /** The containers that ran before. */
  earlierTasks: Set<string>;
  /** Whether the previous version was keeping a GPU warm. Any deploy turns that off. */
  wasWarm: boolean;
  /** Modal's time of the switch. */
  at?: Date;
}

/** Tells this deploy from another of the very same version. */
const ATTEMPT_TAG = "m-gpux.attempt";
/** How long the previous version's containers get to finish their requests. */
const DRAIN_MS = 30_000;

/** One attempt to deploy a plan. It remembers how far it got, so that it can be undone from any point. */
export class Rollout {
  readonly #modal: Modal;
  readonly #id = crypto.randomUUID().slice(0, 13);
  readonly #tokensMade: string[] = [];
  #progress: Progress = { state: "new" };
  #fetch: Fetch | undefined;
  /** Whether the weights are still being fetched, though the deploy is done. */
  fetchesBehind = false;

  /**
   * @param state Its client must have no signal, as it also cleans up.
   * @param previous What it replaces. That is looked up again after the build.
   * @param warn Receives Modal's warnings, and failures that leave the outcome as it should be.
   */
  constructor(
    private readonly state: State,
    private readonly plan: ServePlan,
    public previous: Previous | undefined,
    private readonly warn: (message: string) => void,
  ) {
    this.#modal = state.modal;
  }

  get switchedAt(): Date | undefined {
    return this.#progress.state === "switching" ? this.#progress.at : undefined;
  }

  /** Whether the new version differs from one that was deployed. */
  get replaces(): boolean {
    const { previous } = this;
    return previous !== undefined && this.#progress.state === "switching" &&
      previous.deployment?.revision !== this.#progress.revision.id;
  }

  /** Builds the new version and switches to it. The calls whose outcome must be known outlast `signal`. */
  async deploy(signal: AbortSignal, options: DeployOptions): Promise<Deployment> {
    const { plan } = this;
    const modal = this.#modal.with({ signal });
    const settings = settingsOf(plan);
    await checkPublicAccess(modal);
    signal.throwIfAborted();
    const app = this.previous?.app ?? await createApp(this.#modal, appNameOf(plan.name), settingsTags(settings));
    this.#progress = { state: "building", app };
    using _heartbeat = keepAlive(this.#modal, app);
    // A workspace that cannot make a token is found out before the long build.
    const early = await this.#credentials(app);
    const built = await this.#withWeights(signal, app, await build(modal, app.id, plan, options), options);

    options.onStep("Deploying");
    const previous = await this.#lookAgain(modal, app);
    const credentials = await this.#credentials(app, early);
    const revision = revisionOf(built, credentials, previous?.revision);
    const staged = await stage(modal, app, revision.functions, previous?.endpoints ?? {});
    for (const warning of staged.warnings) this.warn(`Modal: ${warning}`);
    await saveRevision({ ...this.state, modal }, app.name, revision);
    const earlierTasks = new Set((await listTasks(modal, app.id)).map(({ id }) => id));
    const wasWarm = previous?.deployment?.keepWarm === true &&
      (await inspect(modal, previous.deployment)).state !== "asleep";

    signal.throwIfAborted();
    const endpoints = staged.functions;
    const switching: Switch = this.#progress = { state: "switching", app, revision, endpoints, earlierTasks, wasWarm };
    switching.at = await publish(this.#modal, app, staged, { ...revision.tags, [ATTEMPT_TAG]: this.#id });
    signal.throwIfAborted();
    const deployed = { ...settings, revision: revision.id, tokenId: credentials?.tokenId };
    return deploymentOf({ ...app, state: "deployed" }, deployed, endpoints) as Deployment;
  }

  /** Ends the previous version's containers, whose answers would pass for the new version's. */
  async retirePrevious(signal: AbortSignal): Promise<void> {
    if (this.#progress.state !== "switching" || !this.replaces) return;
    const { app, earlierTasks, at } = this.#progress;
    const isOld = (task: Task): boolean => earlierTasks.has(task.id) || cameBefore(task, at);
    await endContainers(this.#modal.with({ signal }), app, isOld, DRAIN_MS);
  }

  /** Ends a rollout that stays. `loaded` is whether the model is known to load. */
  async finish({ engine, keepWarm, tokenId }: Deployment, loaded: boolean): Promise<void> {
    const goesOn = this.#progress.state === "switching" && this.#progress.wasWarm && !this.replaces;
    // A container that loads turns this on by itself, but one that was already up does not.
    if (keepWarm && (loaded || goesOn)) await retrying(() => keepOneWarm(this.#modal, engine));
    await this.#dropTokens([this.previous?.deployment?.tokenId, ...this.#tokensMade].filter((id) => id !== tokenId));
  }

  /** Ends all that this attempt started. If this throws, something may still be billing. */
  async undo(): Promise<Undone> {
    // Stopping a new app ends its fetch too.
    if (this.previous) {
      await this.#fetch?.cancel().catch((error: unknown) => {
        this.warn(`${messageOf(error)}. The fetch of the weights goes on, on a CPU, until it is whole.`);
      });
    }
    const undone = await this.#takeBack();
    // A deploy that replaced this one has taken its token over, or dropped it.
    if (undone !== "superseded" || this.#progress.state !== "switching") await this.#dropTokens(this.#tokensMade);
    if (undone === "lost") await this.#dropTokens([this.previous?.deployment?.tokenId]);
    return undone;
  }

  /** Has a CPU container fetch what the cache lacks. */
  async #withWeights(signal: AbortSignal, app: App, built: Build, options: DeployOptions): Promise<Build> {
    const modal = this.#modal.with({ signal });
    const job = await findMissing(modal, options.downloads);
    if (!job) return built;
    options.onStep("Fetching the weights, on a CPU");
    const parts = await fetchParts(modal, app.id, built, this.previous?.revision, options);
    const fetch = this.#fetch = new Fetch(this.#modal, app.id, job);
    const sandboxId = await fetch.start(parts);
    this.fetchesBehind = options.noWait && mayFetchBehind(this.plan, this.previous);
    if (this.fetchesBehind) {
      return { ...built, fetchSecretId: await createAppSecret(modal, app.id, { [FETCH_VARIABLE]: sandboxId }) };
    }
    await fetch.finish(signal, options.onFetched);
    return built;
  }

  async #dropTokens(ids: (string | undefined)[]): Promise<void> {
    await Promise.all(ids.map((id) => id && dropToken(this.#modal, id, this.warn)));
  }

  /** The token of the version that is deployed is kept, so that its gate works on until it is replaced. */
  async #credentials(app: App, own?: Credentials): Promise<Credentials | undefined> {
    if (shapeOf(this.plan) === "no-gate") return undefined;
    for (const known of [this.previous?.revision?.credentials, own]) {
      if (known && await areUsable(this.#modal, known)) return known;
    }
    return await makeCredentials(this.#modal, app, (id) => this.#tokensMade.push(id));
  }

  /** A build takes minutes, in which a colleague may have deployed or stopped this name. */
  async #lookAgain(modal: Modal, app: App): Promise<Previous | undefined> {
    const [before, now] = [this.previous, await findPrevious(modal, this.plan.name)];
    if (now?.app.id === before?.app.id) return this.previous = now;
    const what = now ? "deployed from elsewhere" : "stopped";
    throw new CliError(`"${app.name}" was ${what} during the build`, {
      nextStep: "To deploy all the same, run this again.",
    });
  }

  async #takeBack(): Promise<Undone> {
    const [modal, progress, { previous }] = [this.#modal, this.#progress, this];
    if (progress.state === "new") return previous ? "untouched" : "removed";
    const { app } = progress;
    if (!previous) {
      // If it cannot be told whose version is there, stopping is what costs nothing.
      if (progress.state === "switching" && await this.#whoseIsLive(app).catch(() => "ours") === "later") {
        return "superseded";
      }
      await retrying(() => stopApp(modal, app));
      return await findApp(modal, app.name).then(
        (other) => other?.state === "deployed" ? "superseded" : "removed",
        () => "removed",
      );
    }
    const live = await retrying(() => findApp(modal, app.name));
    if (live?.id !== app.id) return live ? "superseded" : "removed";
    if (progress.state === "building") return "untouched";
    const whose = await this.#whoseIsLive(app);
    return whose === "ours"
      ? await this.#putBack(progress, previous)
      : whose === "earlier"
      ? "untouched"
      : "superseded";
  }

  /** Asks Modal, since a switch that seemed to fail may have happened, and another machine may have deployed since. */
  async #whoseIsLive(app: App): Promise<"earlier" | "ours" | "later"> {
    const attempt = (await retrying(() => appTags(this.#modal, app.id)))[ATTEMPT_TAG];
    if (attempt === this.#id) return "ours";
    return attempt === this.previous?.tags[ATTEMPT_TAG] ? "earlier" : "later";
  }

  async #putBack({ app, endpoints, earlierTasks, wasWarm }: Switch, previous: Previous): Promise<Undone> {
    const modal = this.#modal;
    const { revision, deployment, tags } = previous;
    const endOurs = (before?: Date): Promise<void> =>
      retrying(() =>
        endContainers(modal, app, (task) => !earlierTasks.has(task.id) && (!before || cameBefore(task, before)))
      );
    const tidy = (work: Promise<void>, consequence: string): Promise<void> =>
      work.catch((error: unknown) => this.warn(`${messageOf(error)}. ${consequence}`));
    let restored: { at?: Date; engine?: Endpoint };
    try {
      if (!revision || !deployment) throw new CliError("There is no record of the previous version");
      // First, as a container that ends can turn keep-warm on or off, and must not do that to the restored version.
      // What this leaves is ended, or reported, below.
      await endOurs().catch(() => {});
      const staged = await retrying(() => stage(modal, app, revision.functions, endpoints));
      if (await this.#whoseIsLive(app).catch(() => "ours") === "later") return "superseded";
      const at = await retrying(() => publish(modal, app, staged, tags));
      restored = { at, engine: staged.functions[FUNCTIONS[deployment.shape].engine] };
    } catch (error) {
      if (!(error instanceof CliError)) throw error;
      const whose = await this.#whoseIsLive(app).catch(() => "ours");
      if (whose === "later") return "superseded";
      // The answer to the call that put it back may be all that was lost.
      if (revision && whose === "earlier") return "restored";
      this.warn(`${error.message}.`);
      await retrying(() => stopApp(modal, app));
      return "lost";
    }
    // The previous version is back, and no failure from here on is a reason to stop it.
    const { at, engine } = restored;
    await tidy(endOurs(at), "A container of the failed version may bill until it is idle; `m-gpux status` shows it.");
    if (wasWarm && engine) await tidy(retrying(() => keepOneWarm(modal, engine)), "It resumes with the next request.");
    return this.replaces ? "restored" : "untouched";
  }
}

function cameBefore({ enqueuedAt }: Task, time: Date | undefined): boolean {
  return enqueuedAt !== undefined && time !== undefined && enqueuedAt < time;
}
