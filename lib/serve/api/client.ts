import { isCount, isObject, type JsonObject, tryParseJson } from "../../../proxy/formats/json.ts";
import { isHealth, isStats } from "../../../proxy/formats/snapshot.ts";
import type { Health, Stats } from "../../../proxy/formats/stats.ts";
import { CliError } from "../../base/errors.ts";
import { ApiError, refusal, unreachable } from "./errors.ts";
import { isLoopback } from "./url.ts";

/** The largest reply, or event of a stream, that is read. */
export const MAX_REPLY_BYTES = 8 * 2 ** 20;

/** A served API. Any call to a deployment that has no gate wakes its GPU. */
export interface Api {
  /** Without `/v1`, as `parseServerUrl` gives it. */
  url: string;
  key?: string;
  /** Ends every call, which then throws the signal's reason. There is no other deadline. */
  signal?: AbortSignal;
}

/**
 * A GET, or a POST of `body` as a form or JSON. Modal answers a request that takes over 150 s with a 303 to its result;
 * that is followed, and the key goes only to the same origin.
 *
 * @throws {ApiError} If nothing answers. Any status is returned.
 */
export async function request(api: Api, path: string, body?: unknown): Promise<Response> {
  const headers = new Headers(api.key ? { authorization: `Bearer ${api.key}` } : {});
  const payload = body instanceof FormData ? body : JSON.stringify(body);
  if (typeof payload === "string") headers.set("content-type", "application/json");
  const method = body === undefined ? "GET" : "POST";
  using client = directClient(new URL(api.url));
  try {
    return await fetch(api.url + path, { method, headers, body: payload, signal: api.signal, client });
  } catch (cause) {
    api.signal?.throwIfAborted();
    throw unreachable(api.url, cause);
  }
}

/** Like `request`, but throws an `ApiError` for a status other than 2xx. */
export async function requestOk(api: Api, path: string, body?: unknown): Promise<Response> {
  const response = await request(api, path, body);
  if (response.ok) return response;
  throw refusal(api.url, response, await readJson(api, response));
}

/** The state of the engine, whether loading, ready or failed. Needs no key. */
export function fetchHealth(api: Api): Promise<Health> {
  return fetchOpen(api, "/health", isHealth);
}

/** Like `fetchHealth`, but has a gate start its GPU. With `retry` it does so even if the last start failed. */
export function askToWake(api: Api & { key: string }, retry: boolean): Promise<Health> {
  return fetchOpen(api, `/health?wake=1${retry ? "&retry=1" : ""}`, isHealth, api.key);
}

/** Needs no key. */
export function fetchStats(api: Api): Promise<Stats> {
  return fetchOpen(api, "/stats", isStats);
}

/** The names that the server takes as `model`, its main one first. It answers once the model has loaded. */
export async function listModels(api: Api): Promise<string[]> {
  return (await describeModels(api)).map(({ id }) => id);
}

export interface ServedModel {
  id: string;
  /** In tokens, if the engine tells it. */
  context?: number;
}

/** Like `listModels`, with more about each. */
export async function describeModels(api: Api): Promise<ServedModel[]> {
  const reply = await readJson(api, await requestOk(api, "/v1/models"));
  if (isObject(reply) && Array.isArray(reply.data)) {
    // Whoever serves an adapter means it to be used, and callers take the first.
    const models = reply.data.filter(isObject).sort((a, b) => Number(!a.parent) - Number(!b.parent));
    const baseLength = models.at(-1)?.max_model_len;
    return models.flatMap(({ id, parent, max_model_len: ownLength }) => {
      const length = parent ? baseLength : ownLength;
      return typeof id === "string" ? [{ id, context: isCount(length) ? length : undefined }] : [];
    });
  }
  throw new CliError(`${api.url} does not answer like an OpenAI-compatible API`, { nextStep: "Check the URL." });
}

/** The body as JSON, or `undefined` if it is not JSON or is over the limit. */
export async function readJson(api: Api, response: Response): Promise<unknown> {
  let text = "";
  for await (const piece of readText(api, response)) {
    text += piece;
    if (text.length > MAX_REPLY_BYTES) return undefined;
  }
  return tryParseJson(text);
}

/** For picking fields out of a reply that may have any shape. */
export function objectOf(value: unknown): JsonObject {
  return isObject(value) ? value : {};
}

/** The body as it arrives. */
export async function* readText(api: Api, response: Response): AsyncGenerator<string> {
  try {
    yield* response.body?.pipeThrough(new TextDecoderStream()) ?? [];
  } catch (cause) {
    api.signal?.throwIfAborted();
    throw new ApiError(`The connection to ${api.url} broke during the reply`, { cause, nextStep: "Try again." });
  }
}

/** `fetch` would send even a loopback request, with its key, to the proxy that the environment names. */
function directClient({ protocol, hostname, port }: URL): Deno.HttpClient | undefined {
  const proxied = ["HTTP_PROXY", "http_proxy", "ALL_PROXY", "all_proxy"].some((name) => Deno.env.get(name));
  if (!proxied || protocol !== "http:" || !isLoopback(hostname)) return undefined;
  const address = { hostname: hostname.replace(/^\[|\]$/g, ""), port: Number(port || 80) };
  return Deno.createHttpClient({ proxy: { transport: "tcp", ...address } });
}

async function fetchOpen<T>(
  api: Api,
  path: string,
  isExpected: (body: unknown) => body is T,
  key?: string,
): Promise<T> {
  const response = await request({ ...api, key }, path);
  const body = await readJson(api, response);
  if (isExpected(body)) return body;
  if (!response.ok) throw refusal(api.url, response, body);
  throw new ApiError(`${api.url} is not an m-gpux server`, { status: response.status, nextStep: "Check the URL." });
}
