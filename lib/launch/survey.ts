import { mapLimited } from "../base/waiting.ts";
import { type App, appTags, listApps, listEnvironments } from "../modal/apps.ts";
import type { Modal } from "../modal/client.ts";
import { dateOf } from "../modal/protocol.ts";
import { listSandboxes } from "../modal/sandboxes.ts";
import { gpuOf, listTasks, type Task, taskInfo } from "../modal/tasks.ts";
import { withinLimit } from "../modal/time_limit.ts";
import { type Launch, readLaunch } from "./tags.ts";

/** What an app runs at this moment. */
export interface Activity {
  /** Undefined for an app that was not launched by this tool. */
  launch: Launch | undefined;
  containers: Container[];
}

export interface Container {
  /** Undefined for a sandbox that has no machine yet. */
  taskId: string | undefined;
  /** Undefined for a function's container. */
  sandboxId: string | undefined;
  gpu: Launch["gpu"];
  /** Undefined while it is starting. */
  startedAt: Date | undefined;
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
export async function surveyApps(modal: Modal, { everyEnvironment = false } = {}): Promise<Survey> {
  const environments = everyEnvironment
    ? (await withinLimit(modal, listEnvironments, SURVEY_STEP_MS)).map(({ name }) => name)
    : [modal.environment];
  const surveys = await Promise.all(environments.map((environment) => surveyEnvironment(modal.with({ environment }))));
  return {
    apps: surveys.flatMap(({ apps }) => apps),
    listErrors: surveys.flatMap(({ listErrors }) => listErrors),
    detailErrors: surveys.flatMap(({ detailErrors }) => detailErrors),
  };
}

/** A session's app stays deployed after its sandbox has ended, with nothing left that could start another. */
export function hasEnded({ state, activity }: SurveyedApp): boolean {
  return state === "deployed" && activity?.launch?.kind === "hub" && activity.containers.length === 0;
}

async function surveyEnvironment(modal: Modal): Promise<Survey> {
  const survey: Survey = { apps: [], listErrors: [], detailErrors: [] };
  const collect = (errors: unknown[]) => (error: unknown): undefined => {
    modal.signal?.throwIfAborted();
    errors.push(error);
  };
  const apps = await withinLimit(modal, listApps, SURVEY_STEP_MS).catch(collect(survey.listErrors)) ?? [];
  survey.apps = apps.map((app) => ({ ...app, activity: undefined }));
  const inspectAll = (modal: Modal): Promise<unknown> =>
    mapLimited(survey.apps, PARALLEL_APPS, async (app) => {
      app.activity = await activityOf(modal, app).catch(collect(survey.detailErrors));
    });
  await withinLimit(modal, inspectAll, SURVEY_STEP_MS).catch(collect(survey.detailErrors));
  return survey;
}

export async function activityOf(modal: Modal, app: App): Promise<Activity> {
  const [tags, tasks] = await Promise.all([appTags(modal, app.id), listTasks(modal, app.id)]);
  const launch = readLaunch(tags);
  const sandboxes = launch?.kind === "serve" ? [] : await sandboxContainers(modal, app.id, launch);
  // A sandbox may or may not be listed among the tasks as well.
  const others = tasks.filter(({ id }) => !sandboxes.some(({ taskId }) => taskId === id));
  const functions = await Promise.all(others.map((task) => functionContainer(modal, task, launch)));
  return { launch, containers: [...sandboxes, ...functions] };
}

async function functionContainer(modal: Modal, { id, startedAt }: Task, launch?: Launch): Promise<Container> {
  const { gpu, sandboxId } = launch ? { gpu: launch.gpu, sandboxId: undefined } : await taskInfo(modal, id);
  return { taskId: id, sandboxId, gpu, startedAt };
}

async function sandboxContainers(modal: Modal, appId: string, launch?: Launch): Promise<Container[]> {
  return (await listSandboxes(modal, appId)).map(({ id: sandboxId, taskInfo: task }) => ({
    taskId: task?.id || undefined,
    sandboxId,
    gpu: launch?.gpu ?? gpuOf(task),
    startedAt: dateOf(task?.startedAt ?? 0),
  }));
}
