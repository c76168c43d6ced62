import { withoutHopByHop } from "./web.ts";

/** Passes a request straight to the least busy container of a Server. Nothing queues, and nothing is tried again. */
export async function forwardToServer(fn, request, { completed }) {
  const [task] = fn.containers.filter(({ ready, draining, finishedAt }) => ready && !draining && !finishedAt)
    .sort((a, b) => a.inFlight - b.inFlight);
  if (!task) return new Response("no upstreams available", { status: 503 });

  task.inFlight++;
  completed.catch(() => {}).then(() => {
    task.inFlight--;
    fn.askedAt = task.busyAt = Date.now();
  });
  const { method, headers, body, signal } = request;
  const path = request.url.slice(new URL(request.url).origin.length);
  const init = { method, headers: withoutHopByHop(headers), body, redirect: "manual", signal };
  try {
    const response = await fetch(`http://127.0.0.1:${task.port}${path}`, init);
    return new Response(response.body, { status: response.status, headers: withoutHopByHop(response.headers) });
  } catch {
    return new Response("upstream connection failed", { status: 502 });
  }
}
