import type { Limits } from "../formats/config.ts";
import type { JsonObject } from "../formats/json.ts";
import { INFERENCE_ROUTES, type Route } from "../routes.ts";
import { SCHEMAS } from "./schemas.ts";

interface Body {
  description?: string;
  required?: boolean;
  content: Record<string, { schema?: JsonObject; example?: JsonObject }>;
}

export interface Operation {
  summary: string;
  /** Empty for an open route. */
  security: JsonObject[];
  parameters?: JsonObject[];
  requestBody?: Body;
  responses: Record<string, Body>;
}

export interface OpenApiDocument {
  openapi: string;
  info: { title: string; version: string; description: string };
  paths: Record<string, Record<string, Operation>>;
  components: JsonObject;
}

const NEEDS_KEY = [{ bearer: [] }, { apiKey: [] }];
const QUESTION = [{ role: "user", content: "Why is the sky blue?" }];

const EXAMPLES: Record<string, JsonObject> = {
  "/v1/chat/completions": { messages: QUESTION, max_tokens: 64, stream: true },
  "/v1/completions": { prompt: "The sky is blue because", max_tokens: 64 },
  "/v1/responses": { input: "Why is the sky blue?", max_output_tokens: 64 },
  "/v1/messages": { messages: QUESTION, max_tokens: 64 },
  "/v1/messages/count_tokens": { messages: QUESTION },
  "/v1/embeddings": { input: ["The sky is blue."] },
  "/tokenize": { prompt: "The sky is blue." },
};

/** Describes the routes from the same list that serves them. */
export function openApiDocument(limits: Limits, model: string | null): OpenApiDocument {
  const keyErrors = {
    401: json("No API key was sent.", "Error"),
    403: json("The API key is unknown, revoked or expired.", "Error"),
  };
  const inference = INFERENCE_ROUTES.map((route) => {
    const operation = relayed(route, model ?? "MODEL", { ...keyErrors, ...relayErrors(route, limits) });
    return [route.path, { [route.method.toLowerCase()]: operation }];
  });
  return {
    openapi: "3.1.0",
    info: {
      title: "m-gpux API",
      version: "1",
      description: "A private API for one model, in OpenAI's and Anthropic's formats. Bodies pass to the engine and " +
        "back, so its documentation describes their fields. It answers 404 on routes that the model " +
        "cannot serve. A request that arrives while the model loads waits for it.",
    },
    paths: {
      ...Object.fromEntries(inference),
      "/v1/models/{model}": {
        get: {
          ...get("Describe one model", {
            200: text("application/json", "Its entry in the list."),
            ...keyErrors,
            404: json("There is no such model.", "Error"),
          }, NEEDS_KEY).get,
          parameters: [{ name: "model", in: "path", required: true, schema: { type: "string" } }],
        },
      },
      "/metrics": get("Metrics for Prometheus", { 200: text("text/plain", "The metrics."), ...keyErrors }, NEEDS_KEY),
      "/health": get("Whether the model is asleep, loading, ready or has failed. With a key, ?wake=1 wakes it", {
        200: json("It is ready.", "Health"),
        503: json("It is loading, or has failed.", "Health"),
      }),
      "/stats": get("Traffic, engine and machine figures", { 200: json("A missing figure is null.", "Stats") }),
      "/": get("The status page", { 200: text("text/html", "The page.") }),
      "/docs": get("This reference as a page", { 200: text("text/html", "The page.") }),
      "/openapi.json": get("This reference as OpenAPI", { 200: text("application/json", "The document.") }),
    },
    components: {
      schemas: SCHEMAS,
      securitySchemes: {
        bearer: { type: "http", scheme: "bearer" },
        apiKey: { type: "apiKey", in: "header", name: "x-api-key" },
      },
    },
  };
}

function relayed(route: Route, model: string, errors: Operation["responses"]): Operation {
  const example = EXAMPLES[route.path] && { model, ...EXAMPLES[route.path] };
  const type = route.multipart ? "multipart/form-data" : "application/json";
  const requestBody = { required: true, content: { [type]: { schema: { type: "object" }, example } } };
  const answer = route.tokens === "generation"
    ? {
      description: "The engine's answer, or its stream.",
      content: { "application/json": {}, "text/event-stream": {} },
    }
    : text("application/json", "The engine's answer.");
  return {
    summary: route.summary,
    security: NEEDS_KEY,
    requestBody: route.method === "POST" ? requestBody : undefined,
    responses: { 200: answer, ...errors, default: text("*/*", "The engine's refusal, with its own status and body.") },
  };
}

function relayErrors(route: Route, { maxInflight, maxBodyBytes }: Limits): Operation["responses"] {
  const bodyErrors = {
    400: json(
      "The body is not a JSON object, names media that cannot be fetched, or is refused by the engine.",
      "Error",
    ),
    413: json(`The body is over ${maxBodyBytes / 2 ** 20} MiB, or has too many values.`, "Error"),
    415: json("The body is compressed.", "Error"),
  };
  return {
    ...(route.method === "POST" && bodyErrors),
    429: json(`${maxInflight} requests are in flight, or the key is at a limit. See Retry-After.`, "Error"),
    502: json("The engine could not be reached in four tries.", "Error"),
    503: json("The model has failed or is taking too long to load, or the server is stopping.", "Error"),
    504: json("The engine hung, or an answer that is not streamed took too long.", "Error"),
  };
}

function get(summary: string, responses: Operation["responses"], security: JsonObject[] = []): { get: Operation } {
  return { get: { summary, security, responses } };
}

function json(description: string, schema: keyof typeof SCHEMAS): Body {
  return { description, content: { "application/json": { schema: { $ref: `#/components/schemas/${schema}` } } } };
}

function text(type: string, description: string): Body {
  return { description, content: { [type]: {} } };
}
