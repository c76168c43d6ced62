/** What a model can be asked to do, and the route of each. A launch tries them in this order. */
export const TASK_ROUTES = {
  chat: "/v1/chat/completions",
  completion: "/v1/completions",
  embedding: "/v1/embeddings",
  transcription: "/v1/audio/transcriptions",
  rerank: "/v1/rerank",
} as const;

export type Task = keyof typeof TASK_ROUTES;

/** Words by which a model's name gives its task away. The first match counts. */
const TASK_HINTS: readonly (readonly [Task, RegExp])[] = [
  ["rerank", /rerank|cross-encoder/i],
  ["embedding", /embed|sentence-transformers|\b(bge|e5|gte)\b/i],
  ["transcription", /whisper|transcribe|\basr\b/i],
];

/** A guess, for when the model cannot be asked, and for which route to try first. */
export function taskByName(model: string): Task {
  return TASK_HINTS.find(([, hint]) => hint.test(model))?.[0] ?? "chat";
}
