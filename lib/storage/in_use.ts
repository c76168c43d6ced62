// Which live apps need a volume. Modal does not say what an app mounts, so this is told from our own tags.

import { CliError, messageOf } from "../base/errors.ts";
import type { Kind } from "../launch/kind.ts";
import { appFolder, findState, STATE_VOLUME } from "../launch/state.ts";
import { surveyApps, type SurveyedApp } from "../launch/survey.ts";
import { taggedVolumes } from "../launch/tags.ts";
import { APP_PREFIX } from "../modal/apps.ts";
import type { Modal } from "../modal/client.ts";
import { listFiles } from "../modal/volumes.ts";
import { HF_CACHE, UPLOADS_VOLUME } from "../models/cache.ts";
import { readSettings } from "../serve/deploy/deployments.ts";
import { readRevision } from "../serve/deploy/revisions.ts";
import { VOLUMES } from "../serve/deploy/roles.ts";
import { isWithin, type Place } from "./address.ts";
import { partOf } from "./purposes.ts";

/**
 * The names of the apps that use a place. A sleeping deployment counts, since a request can wake it.
 *
 * @throws {CliError} If Modal does not say what is running.
 */
export async function usersOf(modal: Modal, kinds: readonly Kind[], place: Place): Promise<string[]> {
  const { apps, listErrors, detailErrors } = await surveyApps(modal, kinds);
  const [cause] = [...listErrors, ...detailErrors];
  if (cause) {
    throw new CliError(`Cannot tell whether an app uses "${place.volume.name}": ${messageOf(cause)}`, {
      cause,
      nextStep: "Nothing was removed. Try again.",
    });
  }
  const verdicts = await Promise.all(apps.map((app) => uses(modal, app, place)));
  return apps.filter((_, index) => verdicts[index]).map(({ name }) => name);
}

async function uses(modal: Modal, app: SurveyedApp, place: Place): Promise<boolean> {
  const { launched, containers = [] } = app.activity ?? {};
  const { name } = place.volume;
  // An app with no tags is still being launched, or is the Python m-gpux's.
  if (!launched) return name.startsWith(APP_PREFIX) && (containers.length > 0 || app.state === "initializing");
  const isTagged = taggedVolumes(launched.app.tags).includes(name);
  if (!launched.kind.wakes) return (isTagged || name === HF_CACHE.volume) && containers.length > 0;
  if (!isTagged && !Object.values(VOLUMES).includes(name)) return false;

  if (name === UPLOADS_VOLUME && place.path) {
    const words = await wordsOf(modal, app);
    return words.length === 0 || words.some((word) => isWithin(word, `${name}/${place.path.split("/")[0]}`));
  }
  const part = partOf(name, place.path);
  if (!part) return true;
  return name === STATE_VOLUME ? isWithin(place.path, appFolder(app.name)) : await mayServe(modal, app, place);
}

/** False only if the record of the deployment names other cached models, and not this one. */
async function mayServe(modal: Modal, app: SurveyedApp, { volume, path }: Place): Promise<boolean> {
  const [words, cached] = await Promise.all([wordsOf(modal, app), listFiles(modal, volume, "hub")]);
  const named = new Set(words.map((word) => word.toLowerCase()));
  const served = cached.filter((entry) => named.has(partOf(volume.name, entry.path)?.name.toLowerCase() ?? ""));
  return served.length === 0 || served.some((entry) => isWithin(path, entry.path));
}

/** Every name and path in the record of a deployment. There are none if it has no record. */
async function wordsOf(modal: Modal, app: SurveyedApp): Promise<string[]> {
  const state = await findState(modal);
  const settings = readSettings(app.activity?.launched?.app.tags ?? {});
  const revision = state && await readRevision(state, { app, revision: settings?.revision });
  return JSON.stringify(revision ?? "").match(/[\w./-]+/g) ?? [];
}
