/**
 * The container program: `deno run -A proxy.js CONFIG.json`.
 *
 * It exits with 0 after SIGTERM or SIGINT, with 1 once the engine has failed for good, and with 2 if it cannot start.
 */
import { Buffer } from "node:buffer";
import { pause } from "./background.ts";
import { messageOf } from "./errors.ts";
import { readLimited } from "./files.ts";
import { DEFAULT_TIMINGS, MAX_CONFIG_BYTES, parseConfig } from "./formats/config.ts";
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

function say(message: string): void {
  print(`[m-gpux] ${message}`);
}

function describe(state: EngineState): string {
  if (state.status === "failed") return `Failed: ${state.failure.cause}. ${state.failure.fix}`;
  return state.status === "ready" ? "Ready" : `Loading: ${state.phase}`;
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

  const config = parseConfig(await readLimited(configPath, MAX_CONFIG_BYTES));
  config.instance ??= Deno.env.get("MGPUX_INSTANCE") || undefined;
  proxy = await startProxy(config, { onEngineLog: print, onNotice: say, onState: (state) => say(describe(state)) });
  say(`Listening on ${proxy.url}`);

  const failure = await Promise.race([proxy.failed, signalled.promise]);
  // Long enough for whoever is waiting to learn the cause, and no longer, as the GPU bills until this exits.
  if (failure) await pause(config.timings?.failedLingerMs ?? DEFAULT_TIMINGS.failedLingerMs, stopping.signal);
  await proxy.stop();
  say("Stopped");
  return failure ? 1 : 0;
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
