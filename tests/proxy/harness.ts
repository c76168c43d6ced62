import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import { join } from "node:path";
import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { parseUsageFile, sumUsage } from "../../proxy/formats/usage.ts";
import { startProxy } from "../../proxy/server.ts";
import { installFakeVllm, startEngine } from "../support/engine.ts";
import { eventually, freePort } from "../support/wait.ts";

export const KEY = `sk-mgpux-${"a1".repeat(24)}`;
export const OTHER_KEY = `sk-mgpux-${"b2".repeat(24)}`;
/** Three tokens to the stand-in engine, which answers with six. */
export const CHAT = { model: "test-model", messages: [{ role: "user", content: "one two three" }] };
export const QUICK = { retryDelayMs: 10, restartDelayMs: 10, keyReloadMs: 20, saveMs: 50, drainMs: 0 };

export const keyRecord = (fields = {}) => ({
  name: "main",
  key: KEY,
  created: "2026-05-07T09:30:00.123456",
  active: true,
  ...fields,
});

/** A scratch folder with a key file, which is removed afterwards. */
export async function scratchHome(keys = [keyRecord()]) {
  const path = await Deno.makeTempDir({ prefix: "mgpux-proxy-" });
  const keyFile = join(path, "api_keys.json");
  const writeKeys = (content) => {
    Deno.writeTextFileSync(`${keyFile}.new`, typeof content === "string" ? content : JSON.stringify(content));
    Deno.renameSync(`${keyFile}.new`, keyFile);
  };
  const read = (folder) =>
    [...Deno.readDirSync(join(path, folder))].filter(({ name }) => name.endsWith(".json"))
      .map(({ name }) => Deno.readFileSync(join(path, folder, name)));
  if (keys) writeKeys(keys);
  return {
    path,
    keyFile,
    writeKeys,
    read,
    config: { port: 0, keyFile, stateDir: path },
    usage: () => sumUsage(read("usage").map(parseUsageFile)),
    [Symbol.asyncDispose]: () => Deno.remove(path, { recursive: true }),
  };
}

/** Ways to call the proxy at `url`. */
export function clientsOf(url) {
  const get = (path, headers) => fetch(url + path, { headers });
  const post = (path, body, { headers, key = KEY, ...init } = {}) =>
    fetch(url + path, {
      method: "POST",
      headers: { "content-type": "application/json", ...(key && { authorization: `Bearer ${key}` }), ...headers },
      body: body.constructor === Object ? JSON.stringify(body) : body,
      ...init,
    });
  const stats = async () => await (await get("/stats")).json();
  return {
    url,
    get,
    post,
    stats,
    health: async () => await (await get("/health")).json(),
    chat: (fields, options) => post("/v1/chat/completions", { ...CHAT, ...fields }, options),
    openai: new OpenAI({ baseURL: `${url}/v1`, apiKey: KEY, maxRetries: 0 }),
    anthropic: new Anthropic({ baseURL: url, apiKey: KEY, authToken: null, maxRetries: 0 }),
    /** Waits until `/stats` has these values. */
    expectStats: (expected) =>
      eventually(async () => assert.partialDeepStrictEqual(await stats(), expected) ?? true, {
        what: `/stats to have ${JSON.stringify(expected)}`,
      }),
  };
}

/** The proxy in this process, in front of `engine`, with what its hooks were told. */
export async function runProxy(home, engine, { timings, mediaNetwork, ...config } = {}) {
  const seen = { notices: [], states: [], log: [] };
  const proxy = await startProxy({ ...home.config, engine, timings: { ...QUICK, ...timings }, ...config }, {
    mediaNetwork,
    onNotice: (message) => seen.notices.push(message),
    onState: (state) => seen.states.push(state),
    onEngineLog: (line) => seen.log.push(line),
  });
  return { ...proxy, ...seen, ...clientsOf(proxy.url), [Symbol.asyncDispose]: () => proxy.stop({ drainMs: 0 }) };
}

/** A ready proxy in front of the stand-in engine. */
export async function serve({ keys, engine: engineOptions, ...config } = {}) {
  const stack = new AsyncDisposableStack();
  const home = stack.use(await scratchHome(keys));
  const engine = stack.use(await startEngine(engineOptions));
  const proxy = stack.use(await runProxy(home, { upstream: engine.url, apiKey: engine.apiKey }, config));
  await proxy.ready;
  return { ...proxy, home, engine, [Symbol.asyncDispose]: () => stack.disposeAsync() };
}

/** The stand-in `vllm`, and the configuration that has the proxy run it. */
export async function fakeVllm(home, settings, args = []) {
  const vllm = await installFakeVllm(join(home.path, "bin"), settings);
  const port = String(freePort());
  const command = [vllm.path, "serve", "test-model", "--host", "127.0.0.1", "--port", port, ...args];
  return { ...vllm, engine: { command, url: `http://127.0.0.1:${port}` } };
}

/** Sends `text` as it is, for what `fetch` would correct or refuse. `received()` is all that has come back. */
export async function rawRequest(url, text) {
  const socket = connect(Number(new URL(url).port), "127.0.0.1").on("error", () => {});
  await once(socket, "connect");
  let received = "";
  socket.on("data", (chunk) => received += chunk).write(text);
  const status = async () => Number(await eventually(() => /^HTTP\/1.1 (\d+)/.exec(received)?.[1]));
  return { socket, status, received: () => received, [Symbol.dispose]: () => socket.destroy() };
}

export function httpText(path, body, headers = `authorization: Bearer ${KEY}\r\n`) {
  const json = JSON.stringify(body);
  return `POST ${path} HTTP/1.1\r\nhost: proxy\r\n${headers}content-type: application/json\r\n` +
    `content-length: ${json.length}\r\n\r\n${json}`;
}

export async function statusOf(pending) {
  const response = await pending;
  await response.bytes();
  return response.status;
}

/** Reads a response until its text matches `pattern`, and leaves it open. */
export async function readUntil(response, pattern) {
  const reader = response.body.getReader();
  let text = "";
  while (!pattern.test(text)) {
    const { value, done } = await reader.read();
    assert.ok(!done, `The stream ended without ${pattern}: ${text}`);
    text += new TextDecoder().decode(value);
  }
  reader.releaseLock();
  return text;
}

/** Whether a process runs. One that has ended but has not been reaped does not. */
export function isRunning(pid) {
  const { stdout } = new Deno.Command("ps", { args: ["-o", "stat=", "-p", String(pid)] }).outputSync();
  return /^\s*[^Z\s]/.test(new TextDecoder().decode(stdout));
}
