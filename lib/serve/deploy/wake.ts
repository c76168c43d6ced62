import { allowances, describeCap, usedUp } from "../../../proxy/formats/spend.ts";
import { CliError } from "../../base/errors.ts";
import { sleep } from "../../base/waiting.ts";
import { findState, readSnapshot, readSpans } from "../../launch/state.ts";
import { findApp } from "../../modal/apps.ts";
import type { Modal } from "../../modal/client.ts";
import { isTransient } from "../../modal/errors.ts";
import { followLogs } from "../../modal/logs.ts";
import { listTasks, type TaskInfo, taskInfo } from "../../modal/tasks.ts";
import { ApiError } from "../api/errors.ts";
import { type Answer, EngineError, firstAnswer, type Loading, untilLoaded } from "../api/readiness.ts";
import type { Deployment } from "./deployments.ts";

/** The proxy gives the engine an hour. The rest is for Modal to find a GPU. */
const MAX_WAIT_MINUTES = 90;
const POLL_MS = 1000;
/** A container can be preempted, or can have been about to scale down. More such ends than this are a loop. */
const MAX_REPLACEMENTS = 2;

/** Modal's runtime exits with this when a snapshot cannot be restored, and Modal then starts without it. */
const RESTORE_FAILED = 222;

/** A container ended before its engine could say why. */
export class ContainerError extends CliError {}

export interface WakeOptions extends Loading {
  /** Without one, a gate wakes nothing, and a model with no gate is loaded but not asked anything. */
  key?: string;
  signal: AbortSignal;
  /** Output from before this time is not passed to `onLog`. */
  since: Date;
  /** Receives the containers' output as it is written. */
  onLog(text: string): void;
}

/**
 * Starts a container if none runs, and waits until its model gives a real answer. Modal restarts a container that
 * crashes for as long as a request waits, so this watches the containers too, and gives up with the first crash.
 */
export async function wake(modal: Modal, deployment: Deployment, options: WakeOptions): Promise<Answer | undefined> {
  const finished = new AbortController();
  const signal = AbortSignal.any([options.signal, finished.signal]);
  const watching = modal.with({ signal });

  async function ask(): Promise<Answer | undefined> {
    const api = { url: deployment.url, key: options.key, signal };
    await untilLoaded(api, options);
    return api.key === undefined ? undefined : firstAnswer(api);
  }

  try {
    return await Promise.race([
      ask(),
      watchContainers(watching, deployment),
      watchLog(watching, deployment, options),
      giveUpLate(deployment, signal),
    ]);
  } finally {
    finished.abort();
  }
}

async function watchContainers(modal: Modal, deployment: Deployment): Promise<never> {
  const watched = new Set<string>();
  for (let ends = 0;; await sleep(POLL_MS, modal.signal)) {
    try {
      const running = new Set((await listTasks(modal, deployment.app.id)).map(({ id }) => id));
      for (const id of watched.difference(running)) {
        const { result } = await taskInfo(modal, id);
        const failure = await engineFailure(modal, deployment, id);
        watched.delete(id);
        if (failure) throw failure;
        if (isCrash(result) || ++ends > MAX_REPLACEMENTS) throw containerFailure(result);
      }
      for (const id of running) watched.add(id);
    } catch (error) {
      if (!isTransient(error)) throw error;
    }
  }
}

/** An end that the next container would meet too. */
function isCrash(result: TaskInfo["result"]): boolean {
  return result?.exitCode !== RESTORE_FAILED && ["failure", "timeout", "out-of-memory"].includes(result?.outcome ?? "");
}

/** The cause that an ended container left on the state Volume, if it got that far. */
async function engineFailure(modal: Modal, { app, caps }: Deployment, taskId: string): Promise<CliError | undefined> {
  const state = await findState(modal);
  const failure = state && (await readSnapshot(state, app.name, taskId))?.health.failure;
  if (failure) return new EngineError(failure);
  const cap = state && usedUp(allowances(await readSpans(state, app.name), caps, Date.now()));
  return cap && new ApiError(`"${app.name}" has reached ${describeCap(cap)}`, { status: 429 });
}

function containerFailure(result: TaskInfo["result"]): ContainerError {
  if (result?.outcome === "out-of-memory") {
    return new ContainerError("The model did not start. Its container ran out of memory", {
      nextStep: "Raise memory_gib in the plan.",
    });
  }
  if (result?.outcome === "modal-failure" || result?.outcome === "preempted") {
    return new ContainerError("The model did not start. Modal ended its containers, through no fault of the plan", {
      nextStep: "Try again, or with another --gpu. https://status.modal.com may say more.",
    });
  }
  const reason = result?.exception || (result?.exitCode ? `exit code ${result.exitCode}` : "Modal gives no reason");
  return new ContainerError(`The model did not start. Its container ended (${reason})`);
}

async function watchLog(modal: Modal, { app }: Deployment, { since, onLog }: WakeOptions): Promise<never> {
  let stopped = false;
  try {
    for await (const { text } of followLogs(modal, { appId: app.id }, { since, signal: modal.signal })) onLog(text);
    stopped = (await findApp(modal, app.name))?.id !== app.id;
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
  }
  // Losing the log is no reason to lose the deployment.
  if (!stopped) return new Promise(() => {});
  throw new CliError(`"${app.name}" was stopped while it was starting`, {
    nextStep: "If nobody stopped it, check the workspace's spend limit at https://modal.com/settings/usage.",
  });
}

async function giveUpLate({ app }: Deployment, signal: AbortSignal): Promise<never> {
  await sleep(MAX_WAIT_MINUTES * 60_000, signal);
  throw new CliError(`"${app.name}" did not answer within ${MAX_WAIT_MINUTES} minutes`, {
    nextStep: "Modal may have no GPU of that type free. Try another --gpu.",
  });
}
