import { CliError } from "../../base/errors.ts";
import { abortable } from "../../base/waiting.ts";
import { formatGpu } from "../../cost/gpus.ts";
import { appStoppedAt, findApp, stopApp } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import { attempt, ModalError } from "../../modal/errors.ts";
import { retrying } from "../../modal/retry.ts";
import { listSandboxes } from "../../modal/sandboxes.ts";
import { ensureVolume } from "../../modal/volumes.ts";
import { buildSessionImage } from "../environment/image.ts";
import { startWatcher } from "../watcher/deploy.ts";
import { WORKSPACE_FOLDER } from "./paths.ts";
import { type Recipe, SANDBOX_NAME } from "./recipe.ts";
import type { Session } from "./sessions.ts";

export interface StartOptions {
  signal: AbortSignal;
  onApp(appId: string): void;
  onCapacityWait(): void;
  onBuildLog(text: string): void;
}

/**
 * Makes a session's app, image and sandbox, and returns once it has a machine. After a failure or an abort the caller
 * must `release` it.
 */
export async function startSession(plain: Modal, recipe: Recipe, options: StartOptions): Promise<Session> {
  const { name, settings } = recipe;
  const modal = plain.with({ signal: options.signal });
  const { appId } = await attempt(modal, `create "${name}"`, async () => {
    // Not to be aborted: the app could then appear after `release` has looked for it.
    const app = await plain.sdk.apps.fromName(name, { createIfMissing: true });
    options.onApp(app.appId);
    await modal.rpc.appSetTags({ appId: app.appId, tags: recipe.tags });
    return app;
  });
  const imageId = await buildSessionImage(modal, appId, recipe.image, options.onBuildLog)
    .finally(() => checkNotStopped(modal, appId, name));
  const watcherId = settings.restarts === undefined ? undefined : await startWatcher(modal, appId, recipe, imageId);
  options.onCapacityWait();
  const creating = attempt(modal, `start "${name}"`, () => createSandbox(modal, recipe, imageId));
  const sandboxId = await abortable(creating, options.signal);
  return { ...settings, name, appId, sandboxId, watcherId, state: "running", startedAt: new Date() };
}

/**
 * Ends a session at once, wherever its launch has got to. Stopping the app also covers a sandbox whose id we never
 * learnt, and refuses one that is still being created.
 *
 * @throws {CliError} If it may still be billing.
 */
export async function release(modal: Modal, { name, appId }: { name: string; appId?: string }): Promise<void> {
  try {
    const id = appId ?? (await retrying(() => findApp(modal, name)))?.id;
    if (id === undefined) return;
    const [stopping] = await Promise.allSettled([retrying(() => stopApp(modal, { id, name }))]);
    const terminated = await terminateAll(modal, id).catch(() => 0);
    if (stopping.status === "rejected" && terminated === 0) throw stopping.reason;
  } catch (cause) {
    if (!(cause instanceof CliError)) throw cause;
    const nextStep = `It may still be billing, until its limits end it. Run \`m-gpux stop ${name}\`.`;
    throw new CliError(cause.message, { cause, nextStep });
  }
}

/** Another terminal may have stopped the app. That is then also the cause of a failed build. */
async function checkNotStopped(modal: Modal, appId: string, name: string): Promise<void> {
  if (!await appStoppedAt(modal, appId)) return;
  throw new CliError(`"${name}" was stopped while its image was being built`, {
    nextStep: "If you still want it, launch it again.",
  });
}

async function terminateAll(modal: Modal, appId: string): Promise<number> {
  const sandboxes = await listSandboxes(modal, appId);
  for (const { id } of sandboxes) await (await modal.sdk.sandboxes.fromId(id)).terminate();
  return sandboxes.length;
}

async function createSandbox(modal: Modal, recipe: Recipe, imageId: string): Promise<string> {
  const { sdk } = modal;
  const { gpu, cpu, memoryMib } = recipe.settings.launch;
  const mounts = Object.entries(recipe.volumes).map(async ([path, name]) => {
    await ensureVolume(modal, name);
    const volume = await sdk.volumes.fromName(name);
    return [path, volume.withMountOptions({ readOnly: recipe.readOnly.includes(path) })] as const;
  });
  const [app, image, volumes, secrets] = await Promise.all([
    sdk.apps.fromName(recipe.name),
    sdk.images.fromId(imageId),
    Promise.all(mounts).then(Object.fromEntries),
    Promise.all(recipe.secrets.map((name) => sdk.secrets.fromName(name))),
  ]);
  // Modal's own idle timeout is left unset: it counts an open tab as activity, and a running script as none.
  const sandbox = await sdk.sandboxes.create(app, image, {
    name: SANDBOX_NAME,
    command: recipe.command,
    workdir: WORKSPACE_FOLDER,
    gpu: gpu && formatGpu(gpu),
    cpu,
    memoryMiB: memoryMib,
    volumes,
    secrets: [...secrets, await sdk.secrets.fromObject(recipe.variables)],
    encryptedPorts: recipe.ports,
    timeoutMs: recipe.timeoutSeconds * 1000,
  }).catch((cause: unknown) => {
    if (!(cause instanceof Error && /insufficient capacity/i.test(cause.message))) throw cause;
    throw new ModalError("other", `Cannot start "${recipe.name}": Modal has had no free ${gpu?.type ?? "machine"}`, {
      cause,
      nextStep: "Choose another --gpu, or try again later.",
    });
  });
  sandbox.detach();
  return sandbox.sandboxId;
}
