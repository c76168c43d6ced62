import { type Task, TASK_ROUTES, taskByName } from "../../../proxy/formats/tasks.ts";
import { shellQuote } from "../../base/quoting.ts";

/** Holds the key that `serve chat` sends, and that snippets use when the key itself is not to be shown. */
export const KEY_VARIABLE = "MGPUX_API_KEY";

/** What a client must know. */
export interface Connection {
  /** Without `/v1`. */
  url: string;
  model: string;
  key?: string;
  /** What the model was seen to do. Without it, the model's name decides. */
  task?: Task;
}

/** A base model never stops by itself. */
const MAX_TOKENS = 64;
const AUDIO_FILE = "speech.wav";

interface Example {
  /** The request, but for its model and any file. */
  fields: Record<string, unknown>;
  /** The method of the `openai` client, where it has one. */
  method?: string;
  /** What to print of the reply. */
  result: string;
}

const EXAMPLES: Record<Task, Example> = {
  chat: {
    fields: { messages: [{ role: "user", content: "Hello!" }], max_tokens: MAX_TOKENS },
    method: "chat.completions",
    result: "reply.choices[0].message.content",
  },
  completion: {
    fields: { prompt: "Once upon a time", max_tokens: MAX_TOKENS },
    method: "completions",
    result: "reply.choices[0].text",
  },
  embedding: { fields: { input: "Hello!" }, method: "embeddings", result: "reply.data[0].embedding" },
  transcription: { fields: {}, method: "audio.transcriptions", result: "reply.text" },
  rerank: { fields: { query: "A pet", documents: ["A car", "A cat"] }, result: 'reply["results"]' },
};

/** One line for a POSIX shell. */
export function curlSnippet({ url, model, key, task = taskByName(model) }: Connection): string {
  const authorization = key ? shellQuote(`Authorization: Bearer ${key}`) : `"Authorization: Bearer $${KEY_VARIABLE}"`;
  const body = task === "transcription"
    ? `--form-string ${shellQuote(`model=${model}`)} -F file=@${AUDIO_FILE}`
    : `-H 'Content-Type: application/json' -d ${shellQuote(JSON.stringify({ model, ...EXAMPLES[task].fields }))}`;
  // -L follows the redirect with which Modal answers during a long cold start.
  return `curl -L ${shellQuote(url + TASK_ROUTES[task])} -H ${authorization} ${body}`;
}

/** A whole program for the official `openai` package. JSON strings are valid Python strings. */
export function pythonSnippet({ url, model, key, task = taskByName(model) }: Connection): string {
  const { fields, method, result } = EXAMPLES[task];
  const values = Object.entries(fields).map(([name, value]) => [name, JSON.stringify(value).replace(/[:,]/g, "$& ")]);
  values.unshift(["model", JSON.stringify(model)]);
  if (task === "transcription") values.push(["file", `open("${AUDIO_FILE}", "rb")`]);
  const call = method
    ? [`reply = client.${method}.create(`, ...values.map(([name, value]) => `    ${name}=${value},`), ")"]
    : [
      `reply = client.post("${TASK_ROUTES[task].replace("/v1", "")}", cast_to=object, body={`,
      ...values.map(([name, value]) => `    "${name}": ${value},`),
      "})",
    ];
  return [
    ...key ? [] : ["import os"],
    "from openai import OpenAI",
    "client = OpenAI(",
    `    base_url=${JSON.stringify(`${url}/v1`)},`,
    `    api_key=${key ? JSON.stringify(key) : `os.environ["${KEY_VARIABLE}"]`},`,
    ")",
    ...call,
    `print(${result})`,
  ].join("\n");
}
