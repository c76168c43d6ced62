/** A benchmark's engine of limited capacity: `seated.ts PORT SEATS REPLY_MS`. It queues and reports as vLLM does. */
import { GENERATORS, REPLY } from "./replies.ts";

const [port, seats, replyMs] = Deno.args.map(Number);
const reply = GENERATORS["/v1/chat/completions"]({ body: { model: "bench" }, tokens: REPLY, promptTokens: 12 }).whole();
const queue = [];
let running = 0;

Deno.serve({ hostname: "127.0.0.1", port, onListen() {} }, async (request) => {
  if (request.url.endsWith("/metrics")) {
    return new Response(`vllm:num_requests_running ${running}\nvllm:num_requests_waiting ${queue.length}\n`);
  }
  if (request.method === "GET") return Response.json({ object: "list", data: [{ id: "bench", object: "model" }] });
  await request.text();
  if (running < seats) running++;
  else await new Promise((resolve) => queue.push(resolve));
  await new Promise((resolve) => setTimeout(resolve, replyMs));
  if (queue.length > 0) queue.shift()();
  else running--;
  return Response.json(reply);
});
