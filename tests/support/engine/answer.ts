import { Buffer } from "node:buffer";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { GENERATORS, REPLY } from "./replies.ts";

const PROBES = {
  "/health": () => "",
  "/v1/models": ({ models, maxModelLen, adapters = [] }) => ({
    object: "list",
    data: models.map((id) => ({ id, object: "model", created: 1, owned_by: "vllm", max_model_len: maxModelLen }))
      .map((model) => adapters.includes(model.id) ? { ...model, parent: models[0], max_model_len: null } : model),
  }),
  "/metrics": ({ loose, models, running, metrics, served }) => {
    const gauge = (name, value) =>
      `# TYPE vllm:${name} gauge\nvllm:${name}{engine="0",model_name="${models[0]}"} ${value}\n`;
    if (loose) return undefined;
    return gauge("num_requests_running", running.toFixed(1)) +
      gauge("num_requests_waiting", metrics.waiting.toFixed(1)) +
      gauge("num_requests_waiting_by_reason", "99.0") + gauge("kv_cache_usage_perc", metrics.kvCache) +
      gauge("generation_tokens_total", served.completionTokens).replace("gauge", "counter");
  },
};

const OTHER_ROUTES = {
  "/v1/embeddings": (count) => ({
    object: "list",
    data: [{ object: "embedding", index: 0, embedding: [0.25, 0.5] }],
    usage: { prompt_tokens: count, total_tokens: count },
  }),
  "/v1/messages/count_tokens": (count) => ({ input_tokens: count }),
  "/tokenize": (count) => ({ count, tokens: Array.from({ length: count }, (_, index) => index) }),
};

/** Answers one request to the stand-in engine. */
export async function answer(engine, incoming, response) {
  const { method, url, headers } = incoming;
  const path = url.split("?")[0];
  if (engine.apiKey && path.startsWith("/v1") && headers.authorization !== `Bearer ${engine.apiKey}`) {
    return send(response, 401, { error: "Unauthorized" });
  }
  if (method === "GET" && path in PROBES) {
    if (engine.record) engine.probes.push({ path, headers });
    const body = PROBES[path](engine);
    return send(response, body === undefined ? 404 : 200, body ?? { detail: "Not Found" });
  }

  const chunks = [];
  await new Promise((resolve) => incoming.on("data", (chunk) => chunks.push(chunk)).on("end", resolve));
  const request = { method, url, path, headers, bytes: Buffer.concat(chunks), sentTokens: 0, cancelled: false };
  request.json = parse(request.bytes);
  if (engine.record) engine.requests.push(request);
  if (engine.onControl && ["/sleep", "/wake_up", "/collective_rpc"].includes(path)) {
    return send(response, engine.onControl(request), "");
  }
  engine.running++;
  const closed = new Promise((resolve) => response.once("close", resolve)).then(() => {
    engine.running--;
    request.cancelled = !response.writableEnded;
  });

  const behaviour = { ...engine.behaviours.shift(), ...JSON.parse(headers["x-engine-script"] ?? "{}") };
  if (behaviour.wait) await Promise.race([behaviour.wait, closed]);
  if (behaviour.delayMs) await Promise.race([sleep(behaviour.delayMs, null, { ref: false }), closed]);
  if (request.cancelled || engine.frozen) return;
  if (behaviour.crash) Deno.exit(1);
  if (behaviour.reset) return response.destroy();
  if (behaviour.handler) return behaviour.handler(response, request);
  if (behaviour.status) return send(response, behaviour.status, behaviour.body ?? "", behaviour);
  await infer(engine, request, response, { ...behaviour, closed });
}

async function infer(engine, request, response, behaviour) {
  const { path, json: body } = request;
  if (request.method !== "POST" || !(path in GENERATORS || path in OTHER_ROUTES)) {
    return send(response, 404, { detail: "Not Found" });
  }
  const [code, type, message] = refusal(engine, request) ?? [];
  if (code) return send(response, code, { error: { message, type, param: null, code } });

  const promptTokens = countWords([body.system, body.messages ?? body.prompt ?? body.input]);
  if (path in OTHER_ROUTES) return send(response, 200, OTHER_ROUTES[path](promptTokens), behaviour);

  const text = behaviour.tokens ?? engine.tokens ?? REPLY;
  const limit = body.max_completion_tokens ?? body.max_tokens ?? body.max_output_tokens ?? text.length + 1;
  const length = body.ignore_eos ? limit : Math.min(limit, text.length);
  const tokens = Array.from({ length }, (_, index) => text[index % text.length]);
  const reply = GENERATORS[path]({ body, tokens, promptTokens, cut: length === limit, loose: engine.loose });
  const served = behaviour.apart ? engine.servedApart : engine.served;
  served.promptTokens += promptTokens;
  if (body.stream) return await stream(engine, request, response, { ...behaviour, tokens, reply, served });
  served.completionTokens += request.sentTokens = length;
  send(response, 200, reply.whole(), behaviour);
}

function refusal(engine, { path, headers, json: body }) {
  const bad = (message) => [400, "BadRequestError", message];
  const needs = { "/v1/completions": "prompt", "/v1/chat/completions": "messages", "/v1/messages": "messages" }[path];
  if (!/^application\/json\b/.test(headers["content-type"])) return bad("Only 'application/json' is allowed");
  if (!body) return bad("JSON decode error");
  if (needs && body[needs] === undefined) return bad(`Field required: ${needs}`);
  if (path === "/v1/messages" && !body.max_tokens) return bad("Field required: max_tokens");
  if (body.stream_options && !body.stream) return bad("Stream options can only be defined when `stream=True`.");
  if (body.model && !engine.models.includes(body.model)) {
    return [404, "NotFoundError", `The model \`${body.model}\` does not exist.`];
  }
}

async function stream(engine, request, response, { tokens, reply, served, closed, ...behaviour }) {
  const tokenMs = behaviour.tokenMs ?? engine.tokenMs;
  const write = async (text) => {
    if (text && !response.write(text)) {
      await Promise.race([new Promise((done) => response.once("drain", done)), closed]);
    }
  };
  response.writeHead(200, { "content-type": "text/event-stream; charset=utf-8" });
  await write(reply.start());
  const startedAt = performance.now();
  for (const [index, text] of tokens.entries()) {
    if (index === behaviour.breakAfter) return response.write("data: {", () => response.destroy());
    if (index === behaviour.endAfter) return response.end();
    if (index === behaviour.errorAfter) return response.end(reply.error());
    if (index === behaviour.stallAfter) await Promise.race([behaviour.resume ?? closed, closed]);
    if (tokenMs && index > 0) await sleep(Math.max(0, startedAt + index * tokenMs - performance.now()));
    if (request.cancelled || engine.frozen) return;
    served.completionTokens++;
    await write(reply.token(text, ++request.sentTokens));
  }
  response.end(reply.end());
}

function send(response, status, body, { headers, gzip } = {}) {
  const isRaw = typeof body === "string" || body instanceof Uint8Array;
  const plain = Buffer.from(isRaw ? body : JSON.stringify(body));
  const bytes = gzip ? gzipSync(plain) : plain;
  response.writeHead(status, {
    "content-type": isRaw ? "text/plain" : "application/json",
    "content-length": bytes.length,
    ...(gzip && { "content-encoding": "gzip" }),
    ...headers,
  }).end(bytes);
}

function parse(bytes) {
  try {
    return JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    return undefined;
  }
}

/** A prompt has one token for each word of its text. */
function countWords(value) {
  if (typeof value === "string") return value.match(/\S+/g)?.length ?? 0;
  if (Array.isArray(value)) return value.reduce((sum, item) => sum + countWords(item), 0);
  return value ? countWords(value.content ?? value.text) : 0;
}
