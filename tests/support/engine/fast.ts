/**
 * The benchmark's engine: `fast.ts PORT`. It checks nothing and does as little as it can, since a slow engine would hide
 * the difference between proxies. A stream has `max_tokens` tokens, 100 a second.
 */
import { Buffer } from "node:buffer";
import { GENERATORS, REPLY } from "./replies.ts";

const TOKEN_MS = 10;
const JSON_TYPE = { headers: { "content-type": "application/json" } };
const MODELS = JSON.stringify({ object: "list", data: [{ id: "bench", object: "model" }] });

const generate = (body, tokens) => GENERATORS["/v1/chat/completions"]({ body, tokens, promptTokens: 12 });
const WHOLE = JSON.stringify(generate({ model: "bench" }, REPLY).whole());

function stream(body) {
  const reply = generate(body, Array(body.max_tokens).fill(" token"));
  let timer;
  return new ReadableStream({
    start(controller) {
      const startedAt = performance.now();
      const send = (count) => {
        const last = count === body.max_tokens;
        const text = (count === 1 ? reply.start() : "") + reply.token(" token", count) + (last ? reply.end() : "");
        controller.enqueue(Buffer.from(text));
        if (last) controller.close();
        else timer = setTimeout(send, Math.max(0, startedAt + count * TOKEN_MS - performance.now()), count + 1);
      };
      send(1);
    },
    cancel: () => clearTimeout(timer),
  });
}

Deno.serve({ hostname: "127.0.0.1", port: Number(Deno.args[0]), onListen() {} }, async (request) => {
  if (request.method === "GET") return new Response(MODELS, JSON_TYPE);
  const text = await request.text();
  if (!text.includes('"stream":true')) return new Response(WHOLE, JSON_TYPE);
  return new Response(stream(JSON.parse(text)), { headers: { "content-type": "text/event-stream" } });
});
