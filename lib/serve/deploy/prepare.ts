import type { Modal } from "../../modal/client.ts";
import { attempt } from "../../modal/errors.ts";
import { buildImage } from "../../modal/images.ts";
import { createMount, globalMount } from "../../modal/mounts.ts";
import { Creation } from "../../modal/protocol.ts";
import { ensureVolume } from "../../modal/volumes.ts";
import type { ServePlan } from "../plan/plan.ts";
import { servedName } from "../plan/vllm.ts";
import { CODE_FOLDER, containerFiles, settingsOf, VOLUMES } from "./container.ts";
import { defineFunction, type Parts } from "./definition.ts";
import { settingsTags } from "./deployments.ts";
import { imageLayers, RUNTIME_VERSION } from "./image.ts";
import { type Revision, revisionId } from "./revisions.ts";

export interface PrepareOptions {
  hfToken?: string;
  /** The version that is deployed now. Without `hfToken`, its secret is kept. */
  previous?: Revision;
  onStep(label: string): void;
  /** Receives the image's build log as it is written. */
  onLog(text: string): void;
}

/** Builds and uploads all that a plan needs. Nothing that is deployed changes, and no GPU starts. */
export async function prepareRevision(
  modal: Modal,
  appId: string,
  plan: ServePlan,
  { hfToken, previous, onStep, onLog }: PrepareOptions,
): Promise<Revision> {
  onStep("Uploading the proxy");
  const files = await containerFiles(plan);
  const encoder = new TextEncoder();
  const uploads = Object.entries(files)
    .map(([name, text]) => ({ path: `${CODE_FOLDER}/${name}`, source: encoder.encode(text) }));
  const [mountIds, secretIds, volumes, layers] = await Promise.all([
    Promise.all([globalMount(modal, `modal-client-mount-${RUNTIME_VERSION}`), createMount(modal, appId, uploads)]),
    hfToken ? storeToken(modal, appId, hfToken) : previous?.definition.secretIds ?? [],
    mountVolumes(modal),
    imageLayers(modal),
  ]);

  onStep("Building the image");
  const imageId = await buildImage(modal, appId, layers, { onLog });

  const id = revisionId({ plan, files, imageId, volumes, secret: hfToken || secretIds });
  return {
    id,
    model: servedName(plan),
    definition: defineFunction(plan, { imageId, mountIds, secretIds, volumes }),
    tags: settingsTags({ ...settingsOf(plan), revision: id }),
  };
}

/** The secret has no name. It ends with the app, and a redeploy with a bad token leaves the old version's alone. */
async function storeToken(modal: Modal, appId: string, token: string): Promise<string[]> {
  const { secretId } = await attempt(modal, "store HF_TOKEN as a secret", () =>
    modal.rpc.secretGetOrCreate({
      appId,
      environmentName: modal.environment,
      objectCreationType: Creation.ownedByApp,
      envDict: { HF_TOKEN: token },
    }));
  return [secretId];
}

function mountVolumes(modal: Modal): Promise<Parts["volumes"]> {
  return Promise.all(
    Object.entries(VOLUMES).map(async ([mountPath, name]) => ({
      volumeId: (await ensureVolume(modal, name)).id,
      mountPath,
    })),
  );
}
