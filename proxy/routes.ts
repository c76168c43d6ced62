import type { Member } from "./relay/body/outline.ts";

/** Which API a route speaks. It decides how a stream reports usage, ends and fails. */
export type Dialect = "openai" | "anthropic" | "responses";

export interface Route {
  method: "GET" | "POST";
  path: string;
  summary: string;
  dialect: Dialect;
  /** What its requests spend: prompt and completion tokens, prompt tokens alone, or none. */
  tokens: "generation" | "input" | "none";
  /** Its streams report usage only when `stream_options` asks. */
  hasStreamOptions?: boolean;
  multipart?: boolean;
  /** The members that limit the length of an answer. The first is the one that most engines know. */
  lengthFields?: readonly Member[];
  /** The route that takes the same body, and counts its prompt. */
  countedBy?: string;
}

function post(path: string, summary: string, tokens: Route["tokens"], rest: Partial<Route> = {}): Route {
  return { method: "POST", path, summary, dialect: "openai", tokens, ...rest };
}

export const MODEL_LIST: Route = {
  method: "GET",
  path: "/v1/models",
  summary: "List the models",
  dialect: "openai",
  tokens: "none",
};

const COMPLETIONS = { hasStreamOptions: true, lengthFields: ["max_tokens"], countedBy: "/tokenize" } as const;

/**
 * All that can reach the engine. A prefix would not do: vLLM keeps routes that load adapters under `/v1`, and adds
 * routes in most releases.
 */
export const INFERENCE_ROUTES: readonly Route[] = [
  MODEL_LIST,
  post("/v1/chat/completions", "Continue a conversation", "generation", {
    ...COMPLETIONS,
    lengthFields: ["max_tokens", "max_completion_tokens"],
  }),
  post("/v1/completions", "Continue a text", "generation", COMPLETIONS),
  post("/v1/responses", "Answer in OpenAI's Responses format", "generation", {
    dialect: "responses",
    lengthFields: ["max_output_tokens"],
  }),
  post("/v1/messages", "Answer in Anthropic's Messages format", "generation", {
    dialect: "anthropic",
    lengthFields: ["max_tokens"],
    countedBy: "/v1/messages/count_tokens",
  }),
  post("/v1/messages/count_tokens", "Count the tokens of Anthropic messages", "none", { dialect: "anthropic" }),
  post("/tokenize", "Turn text into tokens", "none"),
  post("/detokenize", "Turn tokens into text", "none"),
  post("/v1/embeddings", "Embed texts", "input"),
  post("/v2/embed", "Embed texts, in Cohere's format", "input"),
  ...["/rerank", "/v1/rerank", "/v2/rerank"].map((path) => post(path, "Order documents by relevance", "input")),
  ...["/score", "/v1/score"].map((path) => post(path, "Score pairs of texts", "input")),
  post("/classify", "Classify texts", "input"),
  post("/pooling", "Pool the model's hidden states", "input"),
  post("/v1/audio/transcriptions", "Transcribe speech", "generation", { multipart: true }),
  post("/v1/audio/translations", "Translate speech into English", "generation", { multipart: true }),
];
