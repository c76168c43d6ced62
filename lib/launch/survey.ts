import { mapLimited } from "../base/waiting.ts";
import { type App, appTags, listApps } from "../modal/apps.ts";
import type { Modal } from "../modal/client.ts";
import { listEnvironments } from "../modal/environments.ts";
import { dateOf } from "../modal/protocol.ts";
import { listSandboxes } from "../modal/sandboxes.ts";
import { gpuOf, listTasks, type Task, taskInfo } from "../modal/tasks.ts";
import { withinLimit } from "../modal/time_limit.ts";
import type { Container, Kind, LaunchedApp } from "./kind.ts";
import { readReservation, type Reservation, reservedResources } from "./tags.ts";

/** What an app runs at this moment. */
export interface Activity {
  /** Undefined for an app that this tool did not launch. */
  launched: { kind: Kind; app: LaunchedApp } | undefined;
  containers: Container[];
}

export interface SurveyedApp extends App {
  /** Undefined if Modal listed the app, but then did not say what it runs. */
  activity: Activity | undefined;
}

export interface Survey {
  apps: SurveyedApp[];
  /** Why an environment could not be listed: apps may be missing. */
  listErrors: unknown[];
  /** Why an app has no `activity`. */
  detailErrors: unknown[];
}

/** For listing an environment, and again for looking into its apps. A step that hangs loses only its own part. */
export const SURVEY_STEP_MS = 12_000;
const PARALLEL_APPS = 16;

/** Our live apps with their containers, in the client's environment or in all of them. It wakes nothing. */
export async function surveyApps(
  modal: Modal,
  kinds: readonly Kind[],
  { everyEnvironment = false } = {},
): Promise<Survey> {
  const environments = everyEnvironment
    ? (await withinLimit(modal, listEnvironments, SURVEY_STEP_MS)).map(({ name }) => name)
    : [modal.environment];
  const surveys = await Promise.all(
    environments.map((environment) => surveyEnvironment(modal.with({ environment }), kinds)),
  );
  return {
    apps: surveys.flatMap(({ apps }) => apps),
    listErrors: surveys.flatMap(({ listErrors }) => listErrors),
    detailErrors: surveys.flatMap(({ detailErrors }) => detailErrors),
  };
}

async function surveyEnvironment(modal: Modal, kinds: readonly Kind[]): Promise<Survey> {
  const survey: Survey = { apps: [], listErrors: [], detailErrors: [] };
  const collect = (errors: unknown[]) => (error: unknown): undefined => {
    modal.signal?.throwIfAborted();
    errors.push(error);
  };
  const apps = await withinLimit(modal, listApps, SURVEY_STEP_MS).catch(collect(survey.listErrors)) ?? [];
  survey.apps = apps.map((app) => ({ ...app, activity: undefined }));
  const inspectAll = (modal: Modal): Promise<unknown> =>
    mapLimited(survey.apps, PARALLEL_APPS, async (app) => {
      app.activity = await activityOf(modal, kinds, app).catch(collect(survey.detailErrors));
    });
  await withinLimit(modal, inspectAll, SURVEY_STEP_MS).catch(collect(survey.detailErrors));
  return survey;
}

export async function activityOf(modal: Modal, kinds: readonly Kind[], app: App): Promise<Activity> {
  const [tags, tasks] = await Promise.all([appTags(modal, app.id), listTasks(modal, app.id)]);
  const reservation = readReservation(tags);
  const kind = kinds.find(({ name }) => name === reservation?.kind);
  if (!kind || !reservation) return { launched: undefined, containers: await anyContainers(modal, app, tasks) };
  const launched = { kind, app: { ...app, tags, reservation } };
  return { launched, containers: await kind.containers(modal, launched.app, tasks) };
}

/** An app's sandboxes and its functions' containers. Without a `reservation`, Modal tells only their GPUs. */
export async function anyContainers(
  modal: Modal,
  app: App,
  tasks: Task[],
  reservation?: Reservation,
): Promise<Container[]> {
  const resourcesOf = (gpu: Reservation["gpu"], sandbox: boolean): Container["resources"] =>
    reservation ? reservedResources(reservation, { sandbox }) : { gpu, cpu: 0, memoryGib: 0, sandbox };
  const sandboxes = (await listSandboxes(modal, app.id)).map(({ id: sandboxId, taskInfo: task }) => ({
    taskId: task?.id || undefined,
    sandboxId,
    resources: resourcesOf(gpuOf(task), true),
    startedAt: dateOf(task?.startedAt ?? 0),
  }));
  // A sandbox may or may not be listed among the tasks as well.
  const others = tasks.filter(({ id }) => !sandboxes.some(({ taskId }) => taskId === id));
  const functions = await Promise.all(others.map(async ({ id, startedAt }) => {
    const info = reservation ? undefined : await taskInfo(modal, id);
    const sandboxId = info?.sandboxId;
    return { taskId: id, sandboxId, resources: resourcesOf(info?.gpu, sandboxId !== undefined), startedAt };
  }));
  return [...sandboxes, ...functions];
}
