import type { Caps } from "../../../proxy/formats/spend.ts";
import type { Resources } from "../../cost/prices.ts";
import {
  readReservation,
  type Reservation,
  reservationTags,
  reservedResources,
  volumeTags,
} from "../../launch/tags.ts";
import { type App, appTags, listApps } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import { attempt } from "../../modal/errors.ts";
import { type Endpoint, endpointsOf } from "../../modal/functions.ts";
import { dateOf } from "../../modal/protocol.ts";
import { FUNCTIONS, type Shape } from "../plan/shapes.ts";

/** What a deployment's tags say of it. */
export interface Settings {
  /** What each GPU container reserves. */
  launch: Reservation;
  shape: Shape;
  keepWarm: boolean;
  maxContainers: number;
  caps: Caps;
  /** The Volumes that hold its own weights. */
  volumes?: string[];
  /** The gate's proxy token. */
  tokenId?: string;
  /** Names the record of what was deployed. Absent if `modal deploy` made it from an export. */
  revision?: string;
}

/** A served model on Modal, awake or not. */
export interface Deployment extends Settings {
  app: App;
  /** What clients call, without `/v1`. With no gate, any request to it wakes a GPU. */
  url: string;
  /** The function that has the GPUs. With no gate it is the one at `url`. */
  engine: Endpoint;
}

export function settingsTags(settings: Settings): Record<string, string> {
  const { launch, shape, keepWarm, maxContainers, caps, tokenId, revision } = settings;
  return {
    ...reservationTags(launch),
    ...volumeTags(settings.volumes ?? []),
    "m-gpux.keep-warm": String(keepWarm),
    "m-gpux.max-containers": String(maxContainers),
    ...shape !== "no-gate" && { "m-gpux.shape": shape },
    ...caps.daily && { "m-gpux.daily-cap": caps.daily.toFixed(6) },
    ...caps.monthly && { "m-gpux.monthly-cap": caps.monthly.toFixed(6) },
    ...tokenId && { "m-gpux.proxy-token": tokenId },
    ...revision && { "m-gpux.revision": revision },
  };
}

/** Undefined for the tags of an app that does not serve a model. */
export function readSettings(tags: Record<string, string>): Settings | undefined {
  const launch = readReservation(tags);
  if (launch?.kind !== "serve") return undefined;
  const shape = tags["m-gpux.shape"];
  return {
    launch,
    shape: shape === "gate" || shape === "direct" ? shape : "no-gate",
    keepWarm: tags["m-gpux.keep-warm"] === "true",
    maxContainers: Number(tags["m-gpux.max-containers"]) || 1,
    caps: {
      daily: Number(tags["m-gpux.daily-cap"]) || undefined,
      monthly: Number(tags["m-gpux.monthly-cap"]) || undefined,
    },
    tokenId: tags["m-gpux.proxy-token"],
    revision: tags["m-gpux.revision"],
  };
}

/** The deployments of this environment, by name. Looking wakes none of them. */
export async function listDeployments(modal: Modal): Promise<Deployment[]> {
  const apps = (await listApps(modal)).filter(({ state }) => state === "deployed");
  const deployments = await Promise.all(apps.map(async (app) => {
    const settings = readSettings(await appTags(modal, app.id));
    return settings && deploymentOf(app, settings, await endpointsOf(modal, app));
  }));
  return deployments.filter((deployment) => deployment !== undefined);
}

/** Undefined if the app lacks a function that its shape should have. */
export function deploymentOf(
  app: App,
  settings: Settings,
  endpoints: Record<string, Endpoint>,
): Deployment | undefined {
  const names = FUNCTIONS[settings.shape];
  const [front, engine] = [endpoints[names.front], endpoints[names.engine]];
  return front && engine && { ...settings, app, url: front.url, engine };
}

/** What Modal remembers of a name: when its app was last deployed, and the id of that app if it has been stopped. */
export async function historyOf(modal: Modal, name: string): Promise<{ deployedAt?: Date; stoppedAppId?: string }> {
  const request = { name, environmentName: modal.environment };
  const found = await attempt(modal, `look up "${name}"`, () => modal.rpc.appGetByDeploymentName(request));
  return { deployedAt: dateOf(found.lifecycle?.deployedAt ?? 0), stoppedAppId: found.previousAppId || undefined };
}

/** What each of a deployment's GPU containers is billed for. */
export function resourcesOfDeployment({ launch }: Settings): Resources {
  return reservedResources(launch);
}
