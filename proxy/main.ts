/**
 * The container program: `deno run -A proxy.js CONFIG.json`.
 *
 * It exits with 0 after SIGTERM or SIGINT, with 1 once the engine has failed for good, with 2 if it cannot start, and
 * with 3 once its deployment has reached a cap, or cannot keep to one.
 */
import { Buffer } from "node:buffer";
import { pause } from "./background.ts";
import { messageOf } from "./errors.ts";
import { readLimited } from "./files.ts";
import { DEFAULT_TIMINGS, MAX_CONFIG_BYTES, parseConfig, type ProxyConfig } from "./formats/config.ts";
import { GATE_VARIABLES } from "./formats/deployment.ts";
import type { EngineState } from "./formats/stats.ts";
import { type RunningProxy, startProxy } from "./server.ts";

/** A log that nobody reads any more is no reason to stop serving. */
function print(line: string): void {
  try {
    for (let rest = Buffer.from(`${line}\n`); rest.length > 0;) rest = rest.subarray(Deno.stdout.writeSync(rest));
  } catch {
    // The pipe is closed.
  }
}

/** A gate and its engines share one log. */
let prefix = "[m-gpux]";

function say(message: string): void {
  print(`${prefix} ${message}`);
}

function describe(state: EngineState): string {
  if (state.status === "failed") return `Failed: ${state.failure.cause}. ${state.failure.fix}`;
  return state.status === "loading" ? `Loading: ${state.phase}` : state.status === "ready" ? "Ready" : "Asleep";
}

/** Adds what no file holds, as it is secret or is known only once the container runs. */
function withVariables(config: ProxyConfig): ProxyConfig {
  const read = (name: string): string => Deno.env.get(name) ?? "";
  const { engineUrl, tokenId, tokenSecret, secret } = GATE_VARIABLES;
  const access = {
    engineUrl: read(engineUrl),
    tokenId: read(tokenId),
    tokenSecret: read(tokenSecret),
    secret: read(secret),
  };
  return {
    ...config,
    instance: config.instance ?? (read("MGPUX_INSTANCE") || undefined),
    engine: "gated" in config.engine
      ? { ...config.engine, access }
      : { ...config.engine, runningPid: Number(read("MGPUX_ENGINE_PID")) || undefined },
    deployment: config.deployment && { ...config.deployment, startedMs: Number(read("MGPUX_STARTED_MS")) || undefined },
  };
}

async function serve(configPath: string): Promise<number> {
  const signalled = Promise.withResolvers<undefined>();
  const stopping = new AbortController();
  let proxy: RunningProxy | undefined = undefined;
  for (const signal of ["SIGINT", Deno.build.os === "windows" ? "SIGBREAK" : "SIGTERM"] as const) {
    Deno.addSignalListener(signal, () => {
      // A second signal cuts the drain short.
      if (stopping.signal.aborted) proxy?.stop({ drainMs: 0 });
      stopping.abort();
      signalled.resolve(undefined);
    });
  }

  const config = withVariables(parseConfig(await readLimited(configPath, MAX_CONFIG_BYTES)));
  if ("gated" in config.engine) prefix = "[m-gpux gate]";
  proxy = await startProxy(config, { onEngineLog: print, onNotice: say, onState: (state) => say(describe(state)) });
  say(`Listening on ${proxy.url}`);
  let code = 0;
  proxy.capped.then(({ message }) => {
    say(message);
    code = 3;
    signalled.resolve(undefined);
  });

  const failure = await Promise.race([proxy.failed, signalled.promise]);
  // Long enough for whoever is waiting to learn the cause, and no longer, as the GPU bills until this exits.
  if (failure) await pause(config.timings?.failedLingerMs ?? DEFAULT_TIMINGS.failedLingerMs, stopping.signal);
  await proxy.stop();
  say("Stopped");
  return failure ? 1 : code;
}

const [configPath, ...extra] = Deno.args;
if (configPath === undefined || extra.length > 0) {
  console.error("Usage: deno run -A proxy.js CONFIG.json");
  Deno.exit(2);
}
try {
  Deno.exit(await serve(configPath));
} catch (error) {
  console.error(`[m-gpux] Cannot start the proxy with ${configPath}: ${messageOf(error)}`);
  Deno.exit(2);
}
