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
}

function post(path: string, summary: string, tokens: Route["tokens"], rest: Partial<Route> = {}): Route {
  return { method: "POST", path, summary, dialect: "openai", tokens, ...rest };
}

/**
 * All that can reach the engine. A prefix would not do: vLLM keeps routes that load adapters under `/v1`, and adds
 * routes in most releases.
 */
export const INFERENCE_ROUTES: readonly Route[] = [
  { method: "GET", path: "/v1/models", summary: "List the models", dialect: "openai", tokens: "none" },
  post("/v1/chat/completions", "Continue a conversation", "generation", { hasStreamOptions: true }),
  post("/v1/completions", "Continue a text", "generation", { hasStreamOptions: true }),
  post("/v1/responses", "Answer in OpenAI's Responses format", "generation", { dialect: "responses" }),
  post("/v1/messages", "Answer in Anthropic's Messages format", "generation", { dialect: "anthropic" }),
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
