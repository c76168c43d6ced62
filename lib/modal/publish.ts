/** The calls of `modal deploy`, for which the SDK has no public method. */
import { pollUntil } from "../base/waiting.ts";
import type { App } from "./apps.ts";
import type { Modal } from "./client.ts";
import { attempt, kindOf, ModalError } from "./errors.ts";
import { type Definition, type Endpoint, urlOf } from "./functions.ts";
import { dateOf } from "./protocol.ts";
import { listTasks, type Task } from "./tasks.ts";

const AppState = { deployed: 3, initializing: 6 } as const;
const HEARTBEAT_MS = 15_000;
const POLL_MS = 500;

/** Functions that Modal has accepted, and that no request reaches yet. */
export interface Staged {
  /** By name. */
  functions: Record<string, Endpoint & { definitionId: string }>;
  warnings: string[];
}

/** An app that is not deployed yet. Modal ends it by itself if its heartbeat stops. */
export async function createApp(modal: Modal, name: string, tags: Record<string, string>): Promise<App> {
  const { environment } = modal;
  const request = { description: name, environmentName: environment, appState: AppState.initializing, tags };
  const { appId } = await attempt(modal, `create the app "${name}"`, () => modal.rpc.appCreate(request));
  return { id: appId, name, environment, state: "initializing", containers: 0, createdAt: new Date() };
}

/** Tells Modal that a deploy is still under way, until the result is disposed. */
export function keepAlive(modal: Modal, app: App): Disposable {
  const ended = new AbortController();
  // If the app is really gone, the deploy's next call says so.
  const beat = (): unknown => modal.rpc.appHeartbeat({ appId: app.id }, { signal: ended.signal }).catch(() => {});
  const timer = setInterval(beat, HEARTBEAT_MS);
  return {
    [Symbol.dispose]() {
      clearInterval(timer);
      ended.abort();
    },
  };
}

/**
 * Modal refuses here a GPU that the workspace may not have.
 *
 * @param existing The app's present functions. One that keeps its name keeps its id, and so its address.
 */
export function stage(
  modal: Modal,
  app: App,
  definitions: readonly Definition[],
  existing: Record<string, Endpoint>,
): Promise<Staged> {
  return attempt(modal, `deploy "${app.name}"`, async () => {
    const staged: Staged = { functions: {}, warnings: [] };
    for (const definition of definitions) {
      const { functionName = "", functionType, webhookConfig, supportedInputFormats, supportedOutputFormats } =
        definition;
      const outline = { functionName, functionType, webhookConfig, supportedInputFormats, supportedOutputFormats };
      const existingFunctionId = existing[functionName]?.functionId;
      const reserved = await modal.rpc.functionPrecreate({ ...outline, appId: app.id, existingFunctionId });
      const { functionId, handleMetadata, serverWarnings } = await modal.rpc.functionCreate({
        appId: app.id,
        existingFunctionId: reserved.functionId,
        function: definition,
      });
      const url = urlOf(handleMetadata) ?? "";
      if (!url && (webhookConfig || definition.httpConfig)) {
        throw new ModalError("other", `Cannot deploy "${app.name}": Modal gave it no URL`, { nextStep: "Try again." });
      }
      staged.functions[functionName] = { functionId, url, definitionId: handleMetadata?.definitionId ?? "" };
      staged.warnings.push(...serverWarnings.map(({ message }) => message));
    }
    return staged;
  });
}

/** Makes staged functions the app's only ones. Returns Modal's time of that, or `undefined` if it saw no change. */
export async function publish(
  modal: Modal,
  app: App,
  staged: Staged,
  tags: Record<string, string>,
): Promise<Date | undefined> {
  const functions = Object.entries(staged.functions);
  const { deployedAt } = await attempt(modal, `deploy "${app.name}"`, () =>
    modal.rpc.appPublish({
      appId: app.id,
      name: app.name,
      appState: AppState.deployed,
      functionIds: Object.fromEntries(functions.map(([name, { functionId }]) => [name, functionId])),
      definitionIds: Object.fromEntries(
        functions.map(([, { functionId, definitionId }]) => [functionId, definitionId]),
      ),
      tags,
    }));
  return dateOf(deployedAt);
}

/** Ends the containers that `isMeant` picks. For `graceMs` they may finish their requests, and take no new ones. */
export async function endContainers(
  modal: Modal,
  app: App,
  isMeant: (task: Task) => boolean,
  graceMs = 0,
): Promise<void> {
  const remaining = async (): Promise<Task[]> => (await listTasks(modal, app.id)).filter(isMeant);
  let tasks = await remaining();
  if (graceMs > 0 && tasks.length > 0) {
    await Promise.all(tasks.map((task) => endContainer(modal, task, true)));
    const haveEnded = async (): Promise<boolean> => (tasks = await remaining()).length === 0;
    await pollUntil(haveEnded, { everyMs: POLL_MS, timeoutMs: graceMs, signal: modal.signal });
  }
  await Promise.all(tasks.map((task) => endContainer(modal, task, false)));
}

async function endContainer(modal: Modal, { id }: Task, graceful: boolean): Promise<void> {
  try {
    await attempt(modal, "stop a container", () => modal.rpc.containerStop({ taskId: id, graceful }));
  } catch (error) {
    // It has just ended by itself.
    if (kindOf(error) !== "not-found" && kindOf(error) !== "invalid") throw error;
  }
}
