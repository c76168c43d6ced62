import { CliError } from "../../lib/base/errors.ts";
import { abortable } from "../../lib/base/waiting.ts";
import { ensureKey, keyFilePath, readKeys } from "../../lib/keys/key_file.ts";
import { fetchStats } from "../../lib/serve/api/client.ts";
import { firstAnswer } from "../../lib/serve/api/readiness.ts";
import type { Connection } from "../../lib/serve/api/snippets.ts";
import { isLoopback } from "../../lib/serve/api/url.ts";
import { announceServer } from "../../lib/serve/local/servers.ts";
import type { ProxyConfig } from "../../proxy/formats/config.ts";
import { type Task, taskByName } from "../../proxy/formats/tasks.ts";
import type { RunningProxy } from "../../proxy/server.ts";
import { type Context, defineCommand } from "../framework/mod.ts";
import { renderConnection } from "../shared/connection.ts";
import { cannotListen, checkAddress } from "./local/address.ts";
import { type Backend, prepareBackend } from "./local/engine.ts";
import { Monitor } from "./local/monitor.ts";
import { checkOptions, type LocalOptions, parameters } from "./local/options.ts";

/** A server whose engine is ready. */
export interface Serving extends Required<Connection> {
  keyName: string;
}

export default defineCommand({
  details: "Runs the same proxy as a deployment, and needs no Modal account. The engine is --upstream, or vLLM if it " +
    "is on PATH or there is an NVIDIA GPU, or else a CPU engine that is installed on first use.",
  parameters,
  examples: [
    "m-gpux serve local Qwen/Qwen3-0.6B",
    "# Put keys and limits in front of Ollama, for the whole network",
    "m-gpux serve local --upstream http://127.0.0.1:11434 --host 0.0.0.0",
    "m-gpux serve local Qwen/Qwen3-8B --context 16k -- --enforce-eager",
  ],
  run(ctx, options) {
    return serveLocally(ctx, options, ({ key, keyName, ...connection }) => {
      const { io } = ctx;
      const { url, model, task } = connection;
      // A server's output is often kept as a log, where a key does not belong.
      const shown = io.stdout.isTerminal ? key : undefined;
      io.result({ url, model, keyName }, () => `\n${renderConnection(io, { ...connection, key: shown }, keyName)}\n`);
      io.note(`${task === "chat" ? "Talk to it with `m-gpux serve chat`. " : ""}Ctrl-C stops it.`);
    });
  },
});

/**
 * Serves until `ctx.signal` aborts, then lets requests finish, saves usage and ends the engine. Being stopped is an
 * interruption only before `onReady` has returned; after that it is how a server ends.
 */
export async function serveLocally(
  ctx: Context,
  options: LocalOptions,
  onReady: (serving: Serving) => void | Promise<void>,
): Promise<void> {
  const { io, home, signal } = ctx;
  checkOptions(options);
  await checkAddress(home, options);
  // A damaged key file is also better found before the install.
  await readKeys(home);
  const backend = await prepareBackend(ctx, options);
  const { key, name: keyName } = await ensureKey(ctx);

  using monitor = new Monitor(io, backend);
  const proxy = await listen(ctx, options, backend, monitor);
  try {
    const { url } = proxy;
    await using _ = await announceServer(home, { url, model: backend.model ?? null, baseModel: backend.baseModel });
    const state = await abortable(proxy.ready, signal);
    if (state.status === "failed") throw monitor.explain(state.failure);

    const model = (await fetchStats({ url, signal })).model ?? "MODEL";
    const task = await tryModel(ctx, backend) ?? taskByName(model);
    io.success(`Serving ${model} from ${backend.title}`);
    await onReady({ url, model, key, keyName, task });

    const failure = await abortable(proxy.failed, signal).catch(() => undefined);
    if (failure) throw monitor.explain(failure);
    io.note("Stopping, once requests in flight have finished. Press Ctrl-C again to cut them off.");
  } finally {
    await proxy.stop();
  }
}

/**
 * What our own engine's model does. It is asked directly, so that no key's usage counts it. An upstream server is not
 * asked, since it may charge for the answer.
 */
async function tryModel({ io, signal }: Context, { engine, task }: Backend): Promise<Task | undefined> {
  if (!("command" in engine)) return undefined;
  try {
    return (await firstAnswer({ url: engine.url, signal }, task))?.task;
  } catch (error) {
    if (!(error instanceof CliError) || signal.aborted) throw error;
    io.warn(`The model has loaded, but did not answer a first request. ${error.message}`);
    return task;
  }
}

async function listen(ctx: Context, options: LocalOptions, backend: Backend, monitor: Monitor): Promise<RunningProxy> {
  const { io, home } = ctx;
  const { host, port, allowPrivateMedia } = options;
  const { engine } = backend;
  // An engine of our own is asked for its name, which its arguments may have changed.
  const model = "upstream" in engine ? backend.model : undefined;
  const config: ProxyConfig = {
    host,
    port,
    keyFile: keyFilePath(home),
    stateDir: home,
    model,
    engine,
    allowPrivateMedia,
  };

  const { startProxy } = await import("../../proxy/server.ts");
  const proxy = await startProxy(config, monitor).catch(async (error: unknown) => {
    throw await cannotListen(home, options, error);
  });
  io.note(`Listening on ${proxy.url}`);
  if (!isLoopback(host)) io.warn("Other machines can reach this server, and over plain HTTP keys travel unencrypted.");
  return proxy;
}
