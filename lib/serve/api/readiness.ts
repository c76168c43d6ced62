import type { EngineFailure, LoadingPhase } from "../../../proxy/formats/engine_log.ts";
import { CliError } from "../../base/errors.ts";
import { sleep } from "../../base/waiting.ts";
import { type Api, fetchHealth, listModels, readJson, requestOk } from "./client.ts";
import { ApiError } from "./errors.ts";

const POLL_MS = 1000;
/** How long a server may stay out of reach, as during a lost connection or the change of a container. */
const PATIENCE_MS = 120_000;
/** How long a new key, or a new address, may take to be known. */
const SETTLING_MS = 15_000;

/** What a model can be asked, each with the smallest request that makes it work. */
const PROBES = {
  "/v1/chat/completions": { messages: [{ role: "user", content: "Hello" }], max_tokens: 1 },
  "/v1/completions": { prompt: "Hello", max_tokens: 1 },
  "/v1/embeddings": { input: "Hello" },
};

export interface Answer {
  model: string;
  /** The first route that worked. Absent for a model that has none of them, such as a reranker. */
  route?: keyof typeof PROBES;
}

/** The engine has given up, and has said why. */
export class EngineError extends CliError {
  constructor({ cause, fix }: EngineFailure) {
    super(`The model did not start. ${cause}`, { nextStep: fix });
  }
}

/**
 * Waits until the model has loaded. Each poll counts as use, which keeps a container awake through a long download.
 *
 * @throws {EngineError}
 */
export async function untilLoaded(api: Api, onPhase: (phase: LoadingPhase) => void): Promise<void> {
  while (true) {
    const { status, phase, failure } = await patiently(api, () => fetchHealth(api));
    if (status === "ready") return;
    if (failure) throw new EngineError(failure);
    onPhase(phase ?? "starting");
    await sleep(POLL_MS, api.signal);
  }
}

/**
 * Has a loaded model produce something, as proof that all between the client and the GPU works.
 *
 * @returns `undefined` if the proxy turns the key away for now: it is over its own limits, or the server is full.
 */
export async function firstAnswer(api: Api): Promise<Answer | undefined> {
  try {
    return await tryRoutes(api);
  } catch (error) {
    if (!(error instanceof ApiError) || error.status !== 429 || isSpendLimit(error)) throw error;
  }
}

async function tryRoutes(api: Api): Promise<Answer> {
  const [model = ""] = await patiently(api, () => listModels(api));
  let refusal: ApiError | undefined;
  for (const route of Object.keys(PROBES) as (keyof typeof PROBES)[]) {
    try {
      await patiently(api, async () => readJson(api, await requestOk(api, route, { model, ...PROBES[route] })));
      return { model, route };
    } catch (error) {
      if (!(error instanceof ApiError) || ![400, 404, 501].includes(error.status ?? 0)) throw error;
      if (error.status === 400) refusal ??= error;
    }
  }
  if (refusal) throw refusal;
  return { model };
}

/** Repeats a call for as long as its failure may pass by itself. */
async function patiently<T>(api: Api, call: () => Promise<T>): Promise<T> {
  for (let since: number | undefined;; await sleep(POLL_MS, api.signal)) {
    try {
      return await call();
    } catch (error) {
      since ??= Date.now();
      if (!(error instanceof ApiError) || Date.now() - since >= patienceFor(error, api)) throw error;
    }
  }
}

function patienceFor(error: ApiError, { key }: Api): number {
  const { status } = error;
  if (status === 429) return key || isSpendLimit(error) ? 0 : PATIENCE_MS;
  if (status === undefined || [408, 502, 503, 504].includes(status)) return PATIENCE_MS;
  return status === 403 || status === 500 || (status === 404 && !key) ? SETTLING_MS : 0;
}

function isSpendLimit({ message }: ApiError): boolean {
  return /spend(ing)? limit/i.test(message);
}
