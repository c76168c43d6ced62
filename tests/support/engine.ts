/**
 * A stand-in for vLLM: as strict as the real one, and as badly behaved as a test asks.
 * `startEngine` runs it in this process; `installFakeVllm` makes it a `vllm` executable.
 */
import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { answer } from "./engine/answer.ts";

export { REPLY } from "./engine/replies.ts";

/**
 * Options, all optional:
 * - `models` (`["test-model"]`), `maxModelLen`, `host`, `port`, `apiKey` (demanded as a Bearer token).
 * - `tokens`: the reply, one text for each token (`REPLY`). `max_tokens` cuts it, and `ignore_eos` repeats it.
 * - `tokenMs`: the pause between tokens.
 * - `loose`: behave like `transformers serve`, with no `/metrics`, `stream_options` or `[DONE]`.
 * - `record: false` keeps no `requests`.
 *
 * The result has `url`, `port`, `requests` (all but the probes of `/v1/models`, `/health` and `/metrics`, which are in
 * `probes`), `served` (token totals), `metrics` (`waiting` and `kvCache`, to be set), `script()` and `stop()`.
 *
 * `script(...behaviours)` changes the next requests, one each; so does the header `x-engine-script`, as JSON:
 * - `{ wait: promise }` or `{ delayMs }` before answering; `{ reset: true }` drops the connection instead.
 * - `{ status, headers, body }` answers just that, and `{ handler(response, request) }` anything at all.
 * - `{ breakAfter: n }`, `{ endAfter: n }`, `{ errorAfter: n }` and `{ stallAfter: n, resume: promise }` act after n tokens.
 * - `{ tokens, tokenMs }` as above; `{ gzip: true }` compresses whether asked to or not; `{ crash: true }` exits.
 * - `{ apart: true }` adds the tokens to `servedApart` instead of `served`.
 */
export async function startEngine(options = {}) {
  const engine = {
    models: ["test-model"],
    maxModelLen: 4096,
    record: true,
    ...options,
    requests: [],
    probes: [],
    behaviours: [],
    running: 0,
    served: { promptTokens: 0, completionTokens: 0 },
    servedApart: { promptTokens: 0, completionTokens: 0 },
    metrics: { waiting: 0, kvCache: 0 },
    script: (...behaviours) => void engine.behaviours.push(...behaviours),
    async stop() {
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
    },
    [Symbol.asyncDispose]: () => engine.stop(),
  };
  const server = createServer({ keepAliveTimeout: 600_000 }, (request, response) => answer(engine, request, response));
  await once(server.listen(options.port ?? 0, options.host ?? "127.0.0.1"), "listening");
  const { port } = server.address();
  return Object.assign(engine, { port, url: `http://127.0.0.1:${port}` });
}

/**
 * Writes an executable `vllm` into `binDir`. It takes `serve MODEL --host H --port P …`, refuses flags that vLLM does not
 * have, logs as vLLM does, has a worker process, and listens only once loaded.
 *
 * Settings: those of `startEngine` that are JSON, `loadMs`, `held` (load until configured otherwise), `ignoreSigterm`,
 * and `fail`: `"gated"`, `"oom"`, `"context"` or `"unknown"`.
 *
 * The result has `path`, `configure(settings)`, and `starts()`, which gives `{ pid, workerPid, args, env }` for each run.
 * SIGUSR2 kills a run outright, after noting its token totals; `served()` gives `{ served, servedApart }` for each
 * run that has ended.
 */
export async function installFakeVllm(binDir, settings = {}) {
  const path = join(binDir, "vllm");
  const quote = (word) => `'${word.replaceAll("'", `'\\''`)}'`;
  const program = join(import.meta.dirname, "engine", "vllm.ts");
  const command = [Deno.execPath(), "run", "-A", "--no-config", "--no-lock", program, path].map(quote).join(" ");
  const lines = (suffix) =>
    Deno.readTextFileSync(path + suffix).split("\n").slice(0, -1).map((line) => JSON.parse(line));
  const configure = (next) => {
    Deno.writeTextFileSync(`${path}.tmp`, JSON.stringify(next));
    Deno.renameSync(`${path}.tmp`, `${path}.json`);
  };

  await Deno.mkdir(binDir, { recursive: true });
  await Deno.writeTextFile(path, `#!/bin/sh\nexec ${command} "$@"\n`, { mode: 0o755 });
  for (const suffix of [".starts", ".served", ".starts.control"]) await Deno.writeTextFile(path + suffix, "");
  configure(settings);
  return {
    path,
    configure,
    starts: () => lines(".starts"),
    served: () => lines(".served"),
    controls: () => lines(".starts.control"),
  };
}
