import type { EngineFailure, LoadingPhase } from "../../../proxy/formats/engine_log.ts";
import { type Task, TASK_ROUTES, taskByName } from "../../../proxy/formats/tasks.ts";
import { CliError } from "../../base/errors.ts";
import { sleep } from "../../base/waiting.ts";
import { type Api, askToWake, fetchHealth, listModels, readJson, requestOk } from "./client.ts";
import { ApiError, isAtLimit, isSpendLimit } from "./errors.ts";
import { PROBES } from "./probes.ts";
import { KEY_VARIABLE } from "./snippets.ts";

const POLL_MS = 1000;
/** How long a server may stay out of reach, as during a lost connection or the change of a container. */
const PATIENCE_MS = 120_000;
/** How long a new key, or a new address, may take to be known. */
const SETTLING_MS = 15_000;
const GATE_START_MS = 30_000;

export interface Answer {
  model: string;
  /** The first that worked. Absent for a model that does none of them, such as a classifier. */
  task?: Task;
}

/** The engine has given up, and has said why. */
export class EngineError extends CliError {
  constructor(private readonly failure: EngineFailure) {
    super(`The model did not start. ${failure.cause}`, { nextStep: failure.fix });
  }

  /** Whether a warm-up has a gate try again. Only a deploy fetches weights. */
  get canBeRetried(): boolean {
    return this.failure.kind !== "fetch_failed";
  }
}

export interface Loading {
  /** Lifts a gate's pause after a failed start. That buys a GPU start, so only a warm-up or a deploy asks for it. */
  retry: boolean;
  onPhase(phase: LoadingPhase): void;
}

/**
 * Wakes the model, and waits until it has loaded. Behind a gate that takes a key within its limits.
 *
 * @throws {EngineError}
 * @throws {ApiError} With the status 429 if the key or the deployment is at a limit.
 */
export async function untilLoaded(api: Api, { retry, onPhase }: Loading): Promise<void> {
  const { key } = api;
  for (let isFirst = true;; isFirst = false) {
    const { status, phase, failure } = await patiently(
      api,
      () => key ? askToWake({ ...api, key }, retry && isFirst) : fetchHealth(api),
      true,
    );
    if (status === "ready") return;
    if (failure) throw new EngineError(failure);
    if (status === "asleep" && !key) {
      throw new CliError(`${api.url} is asleep, and only a valid key wakes it`, {
        nextStep:
          `Set ${KEY_VARIABLE} to a key that you were given. For a deployment of yours, \`m-gpux serve keys create\` makes one.`,
      });
    }
    if (phase !== "waking") onPhase(phase ?? "starting");
    await sleep(POLL_MS, api.signal);
  }
}

/** Has a gate start its GPU, and waits only until it has heard that. */
export async function startLoading(api: Api & { key: string }): Promise<void> {
  const signal = AbortSignal.any([...api.signal ? [api.signal] : [], AbortSignal.timeout(GATE_START_MS)]);
  await patiently({ ...api, signal }, () => askToWake({ ...api, signal }, true), true);
}

/**
 * Has a loaded model produce something, as proof that all between the client and the GPU works.
 *
 * @param likeliest The task to try first. A speech model may chat too, but is not served for that.
 * @returns `undefined` if the proxy turns the key away for now: it is over its own limits, or the server is full.
 */
export async function firstAnswer(api: Api, likeliest?: Task): Promise<Answer | undefined> {
  try {
    return await tryTasks(api, likeliest);
  } catch (error) {
    if (!isAtLimit(error)) throw error;
  }
}

async function tryTasks(api: Api, likeliest?: Task): Promise<Answer> {
  const [model = ""] = await patiently(api, () => listModels(api));
  let refusal: ApiError | undefined;
  for (const task of new Set([likeliest ?? taskByName(model), ...Object.keys(TASK_ROUTES) as Task[]])) {
    try {
      await patiently(api, async () => readJson(api, await requestOk(api, TASK_ROUTES[task], PROBES[task](model))));
      return { model, task };
    } catch (error) {
      if (!(error instanceof ApiError) || ![400, 404, 501].includes(error.status ?? 0)) throw error;
      if (error.status === 400) refusal ??= error;
    }
  }
  if (refusal) throw refusal;
  return { model };
}

/**
 * Repeats a call for as long as its failure may pass by itself.
 *
 * @param routeExists Whether every server has the route, so that a 404 can only mean an address that is not known yet.
 */
async function patiently<T>(api: Api, call: () => Promise<T>, routeExists = false): Promise<T> {
  for (let since: number | undefined;; await sleep(POLL_MS, api.signal)) {
    try {
      return await call();
    } catch (error) {
      since ??= Date.now();
      if (!(error instanceof ApiError) || Date.now() - since >= patienceFor(error, api, routeExists)) throw error;
    }
  }
}

function patienceFor(error: ApiError, { key }: Api, routeExists: boolean): number {
  const { status } = error;
  if (status === 429) return key || isSpendLimit(error) ? 0 : PATIENCE_MS;
  if (status === undefined || [408, 502, 503, 504].includes(status)) return PATIENCE_MS;
  return status === 403 || status === 500 || (status === 404 && routeExists) ? SETTLING_MS : 0;
}
