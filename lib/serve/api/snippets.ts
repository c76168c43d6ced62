import { shellQuote } from "../../base/quoting.ts";

/** Holds the key that `serve chat` sends, and that snippets use when the key itself is not to be shown. */
export const KEY_VARIABLE = "MGPUX_API_KEY";

/** What a client must know. */
export interface Connection {
  /** Without `/v1`. */
  url: string;
  model: string;
  key?: string;
}

const MESSAGES = [{ role: "user", content: "Hello!" }];
/** A base model never stops by itself. */
const MAX_TOKENS = 64;

/** One line for a POSIX shell. */
export function curlSnippet({ url, model, key }: Connection): string {
  const authorization = key ? shellQuote(`Authorization: Bearer ${key}`) : `"Authorization: Bearer $${KEY_VARIABLE}"`;
  const body = JSON.stringify({ model, messages: MESSAGES, max_tokens: MAX_TOKENS });
  const address = shellQuote(`${url}/v1/chat/completions`);
  // -L follows the redirect with which Modal answers during a long cold start.
  return `curl -L ${address} -H ${authorization} -H 'Content-Type: application/json' -d ${shellQuote(body)}`;
}

/** A whole program for the official `openai` package. JSON strings are valid Python strings. */
export function pythonSnippet({ url, model, key }: Connection): string {
  return [
    ...key ? [] : ["import os"],
    "from openai import OpenAI",
    "client = OpenAI(",
    `    base_url=${JSON.stringify(`${url}/v1`)},`,
    `    api_key=${key ? JSON.stringify(key) : `os.environ["${KEY_VARIABLE}"]`},`,
    ")",
    "reply = client.chat.completions.create(",
    `    model=${JSON.stringify(model)},`,
    `    messages=${JSON.stringify(MESSAGES).replace(/[:,]/g, "$& ")},`,
    `    max_tokens=${MAX_TOKENS},`,
    ")",
    "print(reply.choices[0].message.content)",
  ].join("\n");
}
