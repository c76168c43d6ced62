import type { Modal } from "./client.ts";
import { attempt } from "./errors.ts";
import { dateOf } from "./protocol.ts";

/** Every app that we launch has a name that starts with this. */
export const APP_PREFIX = "m-gpux";

export type AppState = "deployed" | "initializing" | "ephemeral" | "detached" | "stopping" | "unknown";

/** An app that has not been stopped. */
export interface App {
  id: string;
  name: string;
  /** Empty for the workspace's default environment. */
  environment: string;
  state: AppState;
  /** As Modal counts them; sandboxes may be left out. */
  containers: number;
  createdAt: Date | undefined;
}

const ENDED_STATES: readonly number[] = [5, 7];
const LIVE_STATES: Record<number, AppState> = {
  1: "ephemeral",
  2: "detached",
  3: "deployed",
  4: "stopping",
  6: "initializing",
  8: "detached",
};
const STOPPED_FROM_CLI = 1;

/** The live apps of this environment whose names start with `APP_PREFIX`, by name. */
export async function listApps(modal: Modal): Promise<App[]> {
  const { environment } = modal;
  const { apps } = await attempt(modal, "list apps", () => modal.rpc.appList({ environmentName: environment }));
  return apps
    .filter(({ state }) => !ENDED_STATES.includes(state))
    .map((app): App => ({
      id: app.appId,
      // Only a deployed app has a name.
      name: app.name || app.description,
      environment,
      state: LIVE_STATES[app.state] ?? "unknown",
      containers: app.nRunningTasks,
      createdAt: dateOf(app.createdAt),
    }))
    .filter(({ name }) => name.startsWith(APP_PREFIX))
    .sort((a, b) => a.name.localeCompare(b.name));
}

/** The live app of that name. A deployed one is preferred to a launch that has not finished. */
export async function findApp(modal: Modal, name: string): Promise<App | undefined> {
  const named = (await listApps(modal)).filter((app) => app.name === name);
  return named.find(({ state }) => state === "deployed") ?? named[0];
}

/** Stops an app for good, with its containers and sandboxes. Its volumes stay. */
export async function stopApp(modal: Modal, { id, name }: { id: string; name: string }): Promise<void> {
  await attempt(modal, `stop "${name}"`, () => modal.rpc.appStop({ appId: id, source: STOPPED_FROM_CLI }));
}

/** When an app was stopped. Undefined if it has not been, or if Modal does not say. */
export async function appStoppedAt(modal: Modal, appId: string): Promise<Date | undefined> {
  const reply = await modal.rpc.appGetLifecycle({ appId }).catch(() => undefined);
  return dateOf(reply?.lifecycle?.stoppedAt ?? 0);
}

export async function appTags(modal: Modal, appId: string): Promise<Record<string, string>> {
  return (await attempt(modal, "read an app's tags", () => modal.rpc.appGetTags({ appId }))).tags;
}
