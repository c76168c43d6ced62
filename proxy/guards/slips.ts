/** What ordinary clients get wrong, and what to do about it. */
import { type ApiError, invalidRequest } from "../errors.ts";
import { isObject, tryParseJson } from "../formats/json.ts";
import { INFERENCE_ROUTES } from "../routes.ts";

const PATHS = INFERENCE_ROUTES.map(({ path }) => path);
const OTHER_PATHS = ["/health", "/stats", "/metrics", "/docs", "/openapi.json"];

const CURES: [RegExp, string][] = [
  [/^(\/v1)*\/?$/, "This is the base URL, to give to a client. To try it, ask for /v1/models."],
  [/^(\/v1)?\/api\//, "That is a route of Ollama's. Set your client to an OpenAI-compatible server, ending in /v1."],
  [/\/openai\/deployments\//, "That is a route of Azure's. Use the OpenAI client in place of AzureOpenAI."],
  [/\/(responses\/.|conversations)/, 'This server stores no responses. Send the whole conversation as "input".'],
  [
    /\/(batches|files)\b/,
    "This server has no batch or file routes. To run a file of requests, use m-gpux serve batch.",
  ],
];

/** The path, and what it becomes when a client's base URL has a `/v1` too many or too few. */
export function spellingsOf(path: string): string[] {
  const slips = [`/v1${path}`, path.replace(/^\/v1\//, "/")];
  return [path, ...slips.filter((slip) => slip !== path && !PATHS.includes(slip))];
}

export function noSuchRoute(path: string): ApiError {
  const tidy = path.toLowerCase().replace(/%20|\s/g, "").replace(/\/+/g, "/").replace(/(.)\/$/, "$1");
  const meant = [...PATHS, ...OTHER_PATHS].find((known) => tidy.endsWith(known.replace(/^\/v1\//, "/")));
  const base = "The base URL ends in /v1 for OpenAI's clients, and has no path for Anthropic's.";
  const cure = CURES.find(([sign]) => sign.test(tidy))?.[1] ??
    (meant ? `Did you mean ${meant}? ${base}` : `/docs lists them. ${base}`);
  return invalidRequest(404, `No such route. ${cure}`);
}

/**
 * One entry of the body of `/v1/models`, as JSON. vLLM has no route for that.
 *
 * @throws {ApiError} 404, naming the models that there are.
 */
export function pickModel(modelList: string, id: string): string {
  const list = tryParseJson(modelList);
  const models = isObject(list) && Array.isArray(list.data) ? list.data.filter(isObject) : [];
  const model = models.find((model) => model.id === id);
  if (model) return JSON.stringify(model);
  throw invalidRequest(404, `This server has no model "${id}". It has: ${models.map((model) => model.id).join(", ")}.`);
}
