import { CliError } from "../../base/errors.ts";
import { appNameOf } from "../../launch/names.ts";
import { findState } from "../../launch/state.ts";
import { readReservation } from "../../launch/tags.ts";
import { type App, appTags, findApp } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import { type Endpoint, endpointsOf } from "../../modal/functions.ts";
import { inspect } from "../monitor/inspect.ts";
import { type Deployment, deploymentOf, readSettings } from "./deployments.ts";
import { readRevision, type Revision } from "./revisions.ts";

/** The app that a deploy replaces. */
export interface Previous {
  app: App;
  tags: Record<string, string>;
  endpoints: Record<string, Endpoint>;
  /** Absent if something other than this program deployed it, such as the Python m-gpux. */
  deployment?: Deployment;
  /** Absent if it cannot be put back. */
  revision?: Revision;
}

/** What deploying under `name` would replace, if anything. */
export async function findPrevious(modal: Modal, name: string): Promise<Previous | undefined> {
  const app = await findApp(modal, appNameOf(name));
  if (app?.state !== "deployed") return undefined;
  const [tags, endpoints] = await Promise.all([appTags(modal, app.id), endpointsOf(modal, app)]);
  if (readReservation(tags)?.kind === "hub") {
    throw new CliError(`Cannot deploy "${app.name}": a hub session has that name`, { nextStep: "Use another --name." });
  }
  const settings = readSettings(tags);
  const deployment = settings && deploymentOf(app, settings, endpoints);
  const state = deployment && await findState(modal);
  return { app, tags, endpoints, deployment, revision: state && await readRevision(state, deployment) };
}

/**
 * Whether it keeps a GPU warm. A container that is loading counts, as it turns keep-warm off if it fails. One that has
 * not reported may crash before it can, and Modal would then start it again without end.
 */
export async function isWarm(modal: Modal, previous: Previous | undefined): Promise<boolean> {
  if (!previous?.deployment?.keepWarm) return false;
  const { state } = await inspect(modal, previous.deployment);
  return state === "ready" || state === "loading";
}
