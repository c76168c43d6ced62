import type { Resources } from "../../cost/prices.ts";
import { readReservation, type Reservation, reservationTags, reservedResources } from "../../launch/tags.ts";
import { type App, appTags, listApps } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import { attempt } from "../../modal/errors.ts";
import { dateOf } from "../../modal/protocol.ts";

/** The name of a deployment's one function. */
export const FUNCTION_NAME = "serve";

/** What a deployment's tags say of it. */
export interface Settings {
  /** What each container reserves. */
  launch: Reservation;
  keepWarm: boolean;
  maxContainers: number;
  /** Names the record of what was deployed. Absent if `modal deploy` made it from an export. */
  revision?: string;
}

/** A served model on Modal, awake or not. */
export interface Deployment extends Settings {
  app: App;
  functionId: string;
  /** Without `/v1`. Any request to it wakes a GPU. */
  url: string;
}

export function settingsTags({ launch, keepWarm, maxContainers, revision }: Settings): Record<string, string> {
  return {
    ...reservationTags(launch),
    "m-gpux.keep-warm": String(keepWarm),
    "m-gpux.max-containers": String(maxContainers),
    ...revision && { "m-gpux.revision": revision },
  };
}

/** Undefined for the tags of an app that does not serve a model. */
export function readSettings(tags: Record<string, string>): Settings | undefined {
  const launch = readReservation(tags);
  if (launch?.kind !== "serve") return undefined;
  return {
    launch,
    keepWarm: tags["m-gpux.keep-warm"] === "true",
    maxContainers: Number(tags["m-gpux.max-containers"]) || 1,
    revision: tags["m-gpux.revision"],
  };
}

/** The deployments of this environment, by name. Looking wakes none of them. */
export async function listDeployments(modal: Modal): Promise<Deployment[]> {
  const apps = (await listApps(modal)).filter(({ state }) => state === "deployed");
  const deployments = await Promise.all(apps.map((app) => deploymentOf(modal, app)));
  return deployments.filter((deployment) => deployment !== undefined);
}

/** What Modal remembers of a name: when its app was last deployed, and the id of that app if it has been stopped. */
export async function historyOf(modal: Modal, name: string): Promise<{ deployedAt?: Date; stoppedAppId?: string }> {
  const request = { name, environmentName: modal.environment };
  const found = await attempt(modal, `look up "${name}"`, () => modal.rpc.appGetByDeploymentName(request));
  return { deployedAt: dateOf(found.lifecycle?.deployedAt ?? 0), stoppedAppId: found.previousAppId || undefined };
}

/** Undefined if the app does not serve a model. */
export async function deploymentOf(modal: Modal, app: App): Promise<Deployment | undefined> {
  const settings = readSettings(await appTags(modal, app.id));
  const served = settings && await servedFunction(modal, app);
  return served && { app, ...settings, ...served };
}

/** Modal may shorten an address or give it to another app, so it is always asked for and never computed. */
export async function servedFunction(modal: Modal, app: App): Promise<{ functionId: string; url: string } | undefined> {
  const { appLayout } = await attempt(modal, `look up "${app.name}"`, () => modal.rpc.appGetLayout({ appId: app.id }));
  const functionId = appLayout?.functionIds[FUNCTION_NAME];
  const url = appLayout?.objects.find(({ objectId }) => objectId === functionId)?.functionHandleMetadata?.webUrl;
  return functionId && url ? { functionId, url: url.replace(/\/+$/, "") } : undefined;
}

/** What each of a deployment's containers is billed for. */
export function resourcesOfDeployment({ launch }: Settings): Resources {
  return reservedResources(launch);
}
