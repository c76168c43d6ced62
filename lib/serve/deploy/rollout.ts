import { FETCH_VARIABLE } from "../../../proxy/formats/deployment.ts";
import { CliError } from "../../base/errors.ts";
import { appNameOf } from "../../launch/names.ts";
import type { State } from "../../launch/state.ts";
import type { App } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import { checkPublicAccess } from "../../modal/environments.ts";
import { keepOneWarm } from "../../modal/functions.ts";
import { createApp, endContainers, keepAlive, publish, stage } from "../../modal/publish.ts";
import { retrying } from "../../modal/retry.ts";
import { createAppSecret } from "../../modal/secrets.ts";
import { listTasks, type Task } from "../../modal/tasks.ts";
import type { ServePlan } from "../plan/plan.ts";
import { shapeOf } from "../plan/shapes.ts";
import { findMissing } from "../weights/downloads.ts";
import { Fetch } from "../weights/fetch.ts";
import { areUsable, type Credentials, dropTokens, makeCredentials } from "./credentials.ts";
import { type Deployment, deploymentOf, settingsTags } from "./deployments.ts";
import { type Build, build, type BuildOptions, fetchParts, revisionOf } from "./prepare.ts";
import { findPrevious, isWarm, type Previous } from "./previous.ts";
import { saveRevision } from "./revisions.ts";
import { settingsOf } from "./roles.ts";
import { ATTEMPT_TAG, cameBefore, replaces, type Switch, type Trail } from "./trail.ts";

export interface DeployOptions extends BuildOptions {
  /** Whether the switch may come before the weights are whole. See `mayFetchBehind`. */
  noWait: boolean;
  onFetched(bytes: number, total: number): void;
}

/** Only a gate can hold its GPU back, and a version that serves is not replaced by one that cannot yet. */
export function mayFetchBehind(plan: ServePlan, previous: Previous | undefined): boolean {
  return shapeOf(plan) !== "no-gate" && !previous;
}

/** How long the previous version's containers get to finish their requests. */
const DRAIN_MS = 30_000;

/** One attempt to deploy a plan. */
export class Rollout {
  /** With this it can be undone from any point. */
  readonly trail: Trail;
  /** Whether the weights are still being fetched, though the deploy is done. */
  fetchesBehind = false;
  readonly #modal: Modal;

  /**
   * @param state Its client must have no signal.
   * @param warn Receives Modal's warnings, and failures that leave the outcome as it should be.
   */
  constructor(
    private readonly state: State,
    private readonly plan: ServePlan,
    previous: Previous | undefined,
    private readonly warn: (message: string) => void,
  ) {
    this.#modal = state.modal;
    this.trail = { attemptId: crypto.randomUUID().slice(0, 13), previous, tokensMade: [] };
  }

  /** Builds the new version and switches to it. The calls whose outcome must be known outlast `signal`. */
  async deploy(signal: AbortSignal, options: DeployOptions): Promise<Deployment> {
    const { plan, trail } = this;
    const modal = this.#modal.with({ signal });
    const settings = settingsOf(plan);
    await checkPublicAccess(modal);
    signal.throwIfAborted();
    const app = trail.previous?.app ?? await createApp(this.#modal, appNameOf(plan.name), settingsTags(settings));
    trail.app = app;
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
    const wasWarm = await isWarm(modal, previous);

    signal.throwIfAborted();
    const endpoints = staged.functions;
    const switching: Switch = trail.switch = { app, revision, endpoints, earlierTasks, wasWarm };
    switching.at = await publish(this.#modal, app, staged, { ...revision.tags, [ATTEMPT_TAG]: trail.attemptId });
    signal.throwIfAborted();
    const deployed = { ...settings, revision: revision.id, tokenId: credentials?.tokenId };
    return deploymentOf({ ...app, state: "deployed" }, deployed, endpoints) as Deployment;
  }

  /** Ends the previous version's containers, whose answers would pass for the new version's. */
  async retirePrevious(signal: AbortSignal): Promise<void> {
    const { trail } = this;
    if (!trail.switch || !replaces(trail)) return;
    const { app, earlierTasks, at } = trail.switch;
    const isOld = (task: Task): boolean => earlierTasks.has(task.id) || cameBefore(task, at);
    await endContainers(this.#modal.with({ signal }), app, isOld, DRAIN_MS);
  }

  /** Ends a rollout that stays. `loaded` is whether the model is known to load. */
  async finish({ engine, keepWarm, tokenId }: Deployment, loaded: boolean): Promise<void> {
    const { trail } = this;
    const goesOn = trail.switch?.wasWarm && !replaces(trail);
    // A container that loads turns this on by itself, but one that was already up does not.
    if (keepWarm && (loaded || goesOn)) await retrying(() => keepOneWarm(this.#modal, engine));
    const unused = [trail.previous?.deployment?.tokenId, ...trail.tokensMade].filter((id) => id !== tokenId);
    await dropTokens(this.#modal, unused, this.warn);
  }

  /** Has a CPU container fetch what the cache lacks. */
  async #withWeights(signal: AbortSignal, app: App, built: Build, options: DeployOptions): Promise<Build> {
    const modal = this.#modal.with({ signal });
    const job = await findMissing(modal, options.downloads);
    if (!job) return built;
    options.onStep("Fetching the weights, on a CPU");
    const parts = await fetchParts(modal, app.id, built, this.trail.previous?.revision, options);
    const fetch = this.trail.fetch = new Fetch(this.#modal, app.id, job);
    const sandboxId = await fetch.start(parts);
    this.fetchesBehind = options.noWait && mayFetchBehind(this.plan, this.trail.previous);
    if (this.fetchesBehind) {
      return { ...built, fetchSecretId: await createAppSecret(modal, app.id, { [FETCH_VARIABLE]: sandboxId }) };
    }
    await fetch.finish(signal, options.onFetched);
    return built;
  }

  /** The token of the version that is deployed is kept, so that its gate works on until it is replaced. */
  async #credentials(app: App, own?: Credentials): Promise<Credentials | undefined> {
    if (shapeOf(this.plan) === "no-gate") return undefined;
    for (const known of [this.trail.previous?.revision?.credentials, own]) {
      if (known && await areUsable(this.#modal, known)) return known;
    }
    return await makeCredentials(this.#modal, app, (id) => this.trail.tokensMade.push(id));
  }

  /** A build takes minutes, in which a colleague may have deployed or stopped this name. */
  async #lookAgain(modal: Modal, app: App): Promise<Previous | undefined> {
    const [before, now] = [this.trail.previous, await findPrevious(modal, this.plan.name)];
    if (now?.app.id === before?.app.id) return this.trail.previous = now;
    const what = now ? "deployed from elsewhere" : "stopped";
    throw new CliError(`"${app.name}" was ${what} during the build`, {
      nextStep: "To deploy all the same, run this again.",
    });
  }
}
