/** The kinds of client in a soak. Each throws if its request ends in anything but a whole answer or a well-formed error. */
import { setTimeout as sleep } from "node:timers/promises";
import { createParser } from "eventsource-parser";
import { isObject, tryParseJson } from "../../proxy/formats/json.ts";

export const MODEL = "soak-model";
/** Four bytes a word, so that where the proxy must estimate an abandoned prompt, its estimate is the engine's count. */
const PROMPT = "one two red ";
export const PROMPT_TOKENS = 3;
const MESSAGES = [{ role: "user", content: PROMPT }];
const TIMEOUT_MS = 120_000;

const APIS = [
  { path: "/v1/chat/completions", body: { messages: MESSAGES }, ending: /^\[DONE\]$/ },
  { path: "/v1/completions", body: { prompt: PROMPT }, ending: /^\[DONE\]$/ },
  { path: "/v1/messages", body: { messages: MESSAGES }, ending: /"message_stop"/ },
  { path: "/v1/responses", body: { input: PROMPT }, ending: /"response.completed"/ },
] as const;
type Api = typeof APIS[number];

export interface Caller {
  url: string;
  key: string;
  /** A whole number from 0 up to `below`. */
  random(below: number): number;
}

/** How a request ended, such as `whole` or `error 502`. */
export type Ending = string;

export const CLIENTS = {
  plain: (caller: Caller) => complete(caller, false, {}),
  streamed: (caller: Caller) => complete(caller, true, { tokenMs: caller.random(5) }),
  "faulty engine": (caller: Caller) => {
    const fault = ["breakAfter", "endAfter", "errorAfter", "reset"][caller.random(4)] ?? "";
    return complete(caller, true, { [fault]: 1 + caller.random(9) });
  },
  "bad request": async (caller: Caller) => await refusal(await post(caller, "/v1/completions", '{"prompt":', {})),
  "early hang-up": hangUpEarly,
  "late hang-up": hangUpMidStream,
} satisfies Record<string, (caller: Caller) => Promise<Ending>>;

async function complete(caller: Caller, stream: boolean, script: object): Promise<Ending> {
  const tokens = 10 + caller.random(40);
  const [api, response] = await ask(caller, { stream, max_tokens: tokens }, { ...script, tokens: ["@"] });
  if (!response.ok) return await refusal(response);
  const text = await response.text();
  if (stream) return checkStream(api, text, tokens);
  if (tryParseJson(text) && text.includes(`"${"@".repeat(tokens)}"`)) return "whole";
  throw new Error(`An answer is not whole: ${text}`);
}

async function hangUpEarly(caller: Caller): Promise<Ending> {
  try {
    const [, response] = await ask(caller, { max_tokens: 1 }, { delayMs: TIMEOUT_MS }, 1 + caller.random(100));
    return await refusal(response);
  } catch (error) {
    if (error instanceof DOMException && error.name === "TimeoutError") return "hung up";
    throw error;
  }
}

/** The engine falls silent before the client leaves, so that no token is on its way and the count can be exact. */
async function hangUpMidStream(caller: Caller): Promise<Ending> {
  const stallAfter = 1 + caller.random(9);
  const [api, response] = await ask(caller, { stream: true, max_tokens: 10 }, { stallAfter, tokens: ["@"] });
  if (!response.ok || !response.body) return await refusal(response);
  let text = "";
  for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) {
    if (tokensIn(text += chunk) === stallAfter) return "hung up";
  }
  return checkStream(api, text, 10);
}

/** Asks for more than the sockets hold and reads none of it for `stallMs`. Then it reads on, or leaves. */
export async function stall(caller: Caller, stallMs: number, received: (tokens: number) => void): Promise<Ending> {
  const [tokens, script] = [2000, { tokens: ["@".padEnd(5000, ".")], apart: true }];
  const [api, response] = await ask(caller, { stream: true, max_tokens: tokens }, script, TIMEOUT_MS, APIS[0]);
  if (!response.ok) return await refusal(response);
  await sleep(stallMs);
  if (caller.random(2) === 0) return await response.body?.cancel() ?? "hung up";
  const text = await response.text();
  received(tokensIn(text));
  return checkStream(api, text, tokens);
}

async function ask(
  caller: Caller,
  fields: object,
  script: object,
  timeoutMs = TIMEOUT_MS,
  api: Api = APIS[caller.random(APIS.length)] ?? APIS[0],
): Promise<[Api, Response]> {
  const body = JSON.stringify({ model: MODEL, ignore_eos: true, ...api.body, ...fields });
  return [api, await post(caller, api.path, body, script, timeoutMs)];
}

function post(
  { url, key }: Caller,
  path: string,
  body: string,
  script: object,
  timeoutMs = TIMEOUT_MS,
): Promise<Response> {
  const headers = { "content-type": "application/json", "x-api-key": key, "x-engine-script": JSON.stringify(script) };
  return fetch(url + path, { method: "POST", headers, body, signal: AbortSignal.timeout(timeoutMs) });
}

async function refusal(response: Response): Promise<Ending> {
  const text = await response.text();
  if (!response.ok && response.status !== 500 && isError(text)) return `error ${response.status}`;
  throw new Error(`Status ${response.status} came with: ${text}`);
}

function checkStream(api: Api, text: string, tokens: number): Ending {
  const events: string[] = [];
  createParser({ onEvent: ({ data }) => events.push(data) }).feed(text);
  if (text.endsWith("\n\n") && events.every((data) => data === "[DONE]" || tryParseJson(data))) {
    if (events.slice(-2).some(isError)) return "error event";
    if (api.ending.test(events.at(-1) ?? "") && tokensIn(text) === tokens) return "whole";
  }
  throw new Error(`A stream of ${api.path} is neither whole nor ended by an error: ${text.slice(-500)}`);
}

function isError(text: string): boolean {
  const body = tryParseJson(text);
  return isObject(body) && isObject(body.error) && typeof body.error.message === "string" && "type" in body.error;
}

/** Each token of a stream is a string with one `@`, at its start. */
function tokensIn(text: string): number {
  return text.match(/"@(?!@)/g)?.length ?? 0;
}
