import { eventually } from "./wait.ts";

const PATIENCE = { timeoutMs: 180_000 };

/** A webhook on loopback. `posts` are what it has received; it answers with each of `statuses`, and then with 200. */
export function startWebhook(...statuses) {
  const posts = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    posts.push({ url: request.url, headers: Object.fromEntries(request.headers), body: await request.json() });
    return new Response(null, { status: statuses.shift() ?? 200 });
  });
  const secret = crypto.randomUUID();
  const url = `http://127.0.0.1:${server.addr.port}/hooks/${secret}?wait=true`;
  return { posts, secret, url, [Symbol.asyncDispose]: () => server.shutdown() };
}

/** Waits until that attempt of the last job has printed `text`, and gives its sandbox. */
export function attemptThatSays({ modal }, attempt, text) {
  return eventually(() => {
    const sandbox = modal.all("sb").filter(({ app }) => app === modal.all("ap").at(-1))[attempt - 1];
    return sandbox?.output[1].join("").includes(text) && sandbox;
  }, { ...PATIENCE, what: `attempt ${attempt} to print "${text}"` });
}

export function watcherToFinish({ modal }) {
  const isOver = () => modal.liveApps().length === 0 && modal.runningTasks().length === 0;
  return eventually(isOver, { ...PATIENCE, what: "the watcher to stop the app" });
}
