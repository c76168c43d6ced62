import { mapLimited } from "../../base/waiting.ts";
import { appTags, stopApp } from "../../modal/apps.ts";
import type { Modal, Rpc } from "../../modal/client.ts";
import { attempt } from "../../modal/errors.ts";
import { outcomeOf } from "../../modal/outcome.ts";
import { dateOf } from "../../modal/protocol.ts";
import { listSandboxes, type SandboxInfo } from "../../modal/sandboxes.ts";
import { ABANDONED_MS, readSettings, SESSION_PREFIX, type Settings } from "./settings.ts";

type SandboxResult = NonNullable<Awaited<ReturnType<Rpc["sandboxWait"]>>["result"]>;
type ListedApp = Awaited<ReturnType<Rpc["appList"]>>["apps"][number];

/** One app, and the sandbox of its latest attempt. */
export interface Session extends Settings {
  /** The app's name. */
  name: string;
  appId: string;
  sandboxId: string;
  /** `starting` is waiting for a machine, or for its next attempt. */
  state: "starting" | "running" | "ended";
  startedAt: Date | undefined;
  endedAt?: Date;
  result?: SandboxResult;
  /** The attempts before this one, oldest first. Absent for the first. */
  earlier?: { count: number; seconds: number; usd: number; sandboxIds: string[] };
}

/** A watcher that has not started the next attempt after this long is taken to be gone. */
export const RESTART_WITHIN_MS = 10 * 60_000;

const PARALLEL_APPS = 16;
const MAX_STOPPED_APPS = 20;
/** An ended sandbox may still be committing its volume. */
const SETTLE_MS = 60_000;

/**
 * The sessions of this environment, newest first; with `ended`, also the last few that Modal still remembers.
 * On the way it stops the apps that sessions have left empty, which Modal would list for ever.
 */
export async function listSessions(modal: Modal, { ended = false } = {}): Promise<Session[]> {
  const request = { environmentName: modal.environment };
  const { apps } = await attempt(modal, "list sessions", () => modal.rpc.appList(request));
  const ours = apps.filter((app) => nameOf(app).startsWith(SESSION_PREFIX)).reverse()
    .sort((a, b) => b.createdAt - a.createdAt);
  const stopped = new Set(ended ? ours.filter(({ stoppedAt }) => stoppedAt).slice(0, MAX_STOPPED_APPS) : []);
  const wanted = ours.filter((app) => !app.stoppedAt || stopped.has(app));
  const sessions = await mapLimited(wanted, PARALLEL_APPS, (app) => inspect(modal, app));
  return sessions.filter((session) => session !== undefined).filter(({ state }) => ended || state !== "ended");
}

/** The session of one live app. Undefined if it has no sandbox, or is not a session. */
export async function sessionOf(
  modal: Modal,
  app: { id: string; name: string; tags: Record<string, string> },
): Promise<Session | undefined> {
  const settings = readSettings(app.tags);
  return settings && toSession(app, settings, await listSandboxes(modal, app.id, { includeFinished: true }));
}

/** The session as it is now, which for a job may be a later attempt. */
export async function lookAgain(modal: Modal, session: Session): Promise<Session & { isAppStopped: boolean }> {
  const { appId, name } = session;
  const { lifecycle } = await attempt(modal, `watch "${name}"`, () => modal.rpc.appGetLifecycle({ appId }));
  const sandboxes = await listSandboxes(modal, appId, { includeFinished: true });
  const latest = toSession({ id: appId, name, stoppedAt: lifecycle?.stoppedAt }, session, sandboxes) ?? session;
  return { ...latest, isAppStopped: Boolean(lifecycle?.stoppedAt) };
}

async function inspect(modal: Modal, listed: ListedApp): Promise<Session | undefined> {
  const app = { id: listed.appId, name: nameOf(listed), stoppedAt: listed.stoppedAt };
  const [tags, sandboxes] = await Promise.all([
    appTags(modal, app.id),
    listSandboxes(modal, app.id, { includeFinished: true }),
  ]);
  const settings = readSettings(tags);
  if (!settings) return undefined;
  const session = toSession(app, settings, sandboxes);
  const emptyFrom = session
    ? (session.endedAt?.getTime() ?? Infinity) + SETTLE_MS
    : listed.createdAt * 1000 + ABANDONED_MS;
  if (!app.stoppedAt && listed.nRunningTasks === 0 && Date.now() > emptyFrom) {
    // An empty app costs nothing, so a failure here can wait for the next command.
    await stopApp(modal, app).catch(() => {});
  }
  return session;
}

function toSession(
  { id: appId, name, stoppedAt = 0 }: { id: string; name: string; stoppedAt?: number },
  settings: Settings,
  sandboxes: SandboxInfo[],
): Session | undefined {
  const sandbox = sandboxes.find(({ taskInfo }) => !taskInfo?.finishedAt) ?? sandboxes[0];
  if (!sandbox) return undefined;
  const { id: sandboxId, taskInfo } = sandbox;
  const startedAt = dateOf(taskInfo?.startedAt ?? 0);
  const endedAt = dateOf(taskInfo?.finishedAt || stoppedAt);
  const earlier = earlierAttempts(sandbox, sandboxes);
  const facts = { ...settings, name, appId, sandboxId, startedAt, result: taskInfo?.result, earlier };
  if (!endedAt) return { ...facts, endedAt, state: startedAt ? "running" : "starting" };
  const isBetween = !stoppedAt && mayRestart(facts) && Date.now() < endedAt.getTime() + RESTART_WITHIN_MS;
  return isBetween ? { ...facts, endedAt: undefined, state: "starting" } : { ...facts, endedAt, state: "ended" };
}

export function attemptOf({ earlier }: Pick<Session, "earlier">): number {
  return (earlier?.count ?? 0) + 1;
}

/** Whether the watcher may follow this ended attempt with another. Only the watcher decides that it does. */
export function mayRestart(session: Pick<Session, "earlier" | "restarts" | "result">): boolean {
  return attemptOf(session) <= (session.restarts ?? 0) && outcomeOf(session.result) !== "success";
}

/** Whether its sandbox has ended, and its watcher has not yet started another or stopped the app. */
export function isBetweenAttempts({ state, result }: Session): boolean {
  return state === "starting" && outcomeOf(result) !== undefined;
}

/** The watcher tags each sandbox that it starts. */
function earlierAttempts(latest: SandboxInfo, all: SandboxInfo[]): Session["earlier"] {
  const tag = (name: string): number =>
    Number(latest.tags.find(({ tagName }) => tagName === `m-gpux.${name}`)?.tagValue) || 0;
  if (tag("attempt") < 2) return undefined;
  const sandboxIds = all.filter((each) => each !== latest).map(({ id }) => id).reverse();
  return { count: tag("attempt") - 1, seconds: tag("spent-seconds"), usd: tag("spent-usd"), sandboxIds };
}

/** The time and cost of all attempts by Modal's clock: so far, for a session that still runs. */
export function spentBy({ startedAt, endedAt, usdPerHour, earlier }: Session): { seconds: number; usd: number } {
  const seconds = startedAt ? Math.max(0, (endedAt?.getTime() ?? Date.now()) - startedAt.getTime()) / 1000 : 0;
  return { seconds: (earlier?.seconds ?? 0) + seconds, usd: (earlier?.usd ?? 0) + usdPerHour * seconds / 3600 };
}

/** The app of an exported script has only a description. */
function nameOf({ name, description }: ListedApp): string {
  return name || description;
}
