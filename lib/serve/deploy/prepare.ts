import { appNameOf } from "../../launch/names.ts";
import type { Modal } from "../../modal/client.ts";
import { defineFunction, type Parts } from "../../modal/functions.ts";
import { buildImage } from "../../modal/images.ts";
import { createMount, runtimeMount } from "../../modal/mounts.ts";
import { createAppSecret } from "../../modal/secrets.ts";
import { ensureVolume } from "../../modal/volumes.ts";
import { HF_CACHE } from "../../models/cache.ts";
import type { ServePlan } from "../plan/plan.ts";
import { servedName } from "../plan/vllm.ts";
import type { FetchParts } from "../weights/fetch.ts";
import type { Credentials } from "./credentials.ts";
import { settingsTags } from "./deployments.ts";
import { type Circumstances, CODE_FOLDER, containerFiles, FETCH_SCRIPT, SHIM_MODULE } from "./files.ts";
import { GATE_IMAGE, imageLayers } from "./image.ts";
import { type Revision, revisionId } from "./revisions.ts";
import { type Role, rolesOf, settingsOf } from "./roles.ts";

export interface BuildOptions extends Circumstances {
  onStep(label: string): void;
  /** Receives the images' build logs as they are written. */
  onLog(text: string): void;
  onWarning(message: string): void;
}

/** All that a plan needs on Modal, but for what it takes over from the version that it replaces. */
export interface Build {
  plan: ServePlan;
  files: Record<string, string>;
  mountIds: string[];
  /** A new one for each deploy that has a token, so that a bad token leaves the old version's alone. */
  hfSecretId?: string;
  /** Tells the gate of a fetch that it must wait for. */
  fetchSecretId?: string;
  functions: { role: Role; imageId: string; volumes: Parts["volumes"] }[];
}

/** Builds and uploads. Nothing that is deployed changes, and no GPU starts. */
export async function build(modal: Modal, appId: string, plan: ServePlan, options: BuildOptions): Promise<Build> {
  const { hfToken, onStep, onLog, onWarning } = options;
  onStep("Uploading the proxy");
  const files = await containerFiles(plan, options);
  const encoder = new TextEncoder();
  const uploads = Object.entries(files)
    .map(([name, text]) => ({ path: `${CODE_FOLDER}/${name}`, source: encoder.encode(text) }));
  const [mountIds, hfSecretId] = await Promise.all([
    Promise.all([runtimeMount(modal), createMount(modal, appId, uploads)]),
    hfToken ? createAppSecret(modal, appId, { HF_TOKEN: hfToken }) : undefined,
  ]);

  const functions: Build["functions"] = [];
  for (const role of rolesOf(plan)) {
    onStep(role.name === "gate" ? "Building the gate's image" : "Building the image");
    const [layers, volumes] = await Promise.all([imageLayers(modal, role.image), mountVolumes(modal, role)]);
    functions.push({ role, volumes, imageId: await buildImage(modal, appId, layers, { onLog, onWarning }) });
  }
  return { plan, files, mountIds, hfSecretId, functions };
}

/** The container that fetches the weights of a build. Builds that need the same files give it the same name. */
export async function fetchParts(
  modal: Modal,
  appId: string,
  built: Build,
  previous: Revision | undefined,
  options: BuildOptions,
): Promise<FetchParts> {
  const secretId = built.hfSecretId ?? previous?.hfSecretId;
  return {
    name: `weights-${revisionId(options.downloads.snapshots)}`,
    command: ["python", `${CODE_FOLDER}/${FETCH_SCRIPT}`],
    imageId: await buildImage(modal, appId, await imageLayers(modal, GATE_IMAGE), options),
    mountIds: built.mountIds.slice(-1),
    secretIds: secretId ? [secretId] : [],
    volumes: await mountVolumes(modal, { volumes: { [HF_CACHE.path]: HF_CACHE.volume } }),
  };
}

/** @param previous The version that is deployed now. If the build has no token for Hugging Face, its token is kept. */
export function revisionOf(
  built: Build,
  credentials: Credentials | undefined,
  previous: Revision | undefined,
): Revision {
  const { plan, files, mountIds, functions } = built;
  const hfSecretId = built.hfSecretId ?? previous?.hfSecretId;
  // The token for Modal's proxy reaches only the gate, and that for Hugging Face only the engine.
  const secrets = {
    gate: [credentials?.gateSecretId, built.fetchSecretId],
    engine: [hfSecretId, credentials?.engineSecretId],
  };
  // A new secret with the same token is no change, and the files tell if the token is another.
  const id = revisionId({ files, functions, credentials, kept: built.hfSecretId ? undefined : hfSecretId });
  return {
    id,
    model: servedName(plan),
    plan,
    functions: functions.map(({ role, ...parts }) =>
      defineFunction(role.spec, {
        ...parts,
        appName: appNameOf(plan.name),
        moduleName: SHIM_MODULE,
        mountIds,
        secretIds: secrets[role.name].filter((id) => id !== undefined),
      })
    ),
    tags: settingsTags({ ...settingsOf(plan), tokenId: credentials?.tokenId, revision: id }),
    hfSecretId,
    credentials,
  };
}

function mountVolumes(modal: Modal, { volumes }: Pick<Role, "volumes">): Promise<Parts["volumes"]> {
  return Promise.all(
    Object.entries(volumes).map(async ([mountPath, name]) => ({
      volumeId: (await ensureVolume(modal, name)).id,
      mountPath,
    })),
  );
}
