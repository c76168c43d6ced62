import { pause } from "../background.ts";
import type { EngineFailure } from "../formats/engine_log.ts";
import { type EngineContext, POLL_MS } from "./run.ts";

/** Follows a server that the proxy did not start, until `context.signal` aborts or the server proves unusable. */
export async function watchUpstream(context: EngineContext): Promise<void> {
  const { engine, status, signal } = context;
  const failure = await firstContact(context);
  if (signal.aborted) return;
  if (failure) return status.set({ status: "failed", failure });
  status.set({ status: "ready" });
  status.onHang = (cause) => {
    status.inDoubt = true;
    context.notify(`${cause}. m-gpux did not start ${engine.address}, so restart that server yourself.`);
  };

  // It is asked again only after a request has failed, since asking may keep a paid server awake.
  while (!signal.aborted) {
    await pause(context.timings.retryDelayMs, signal);
    if (!status.inDoubt) continue;
    status.inDoubt = (await engine.probe("/v1/models", signal))?.status !== 200;
    if (signal.aborted) return;
    // Nobody has promised that it will come back, so requests fail after their retries instead of waiting.
    status.set(status.inDoubt ? { status: "loading", phase: "connecting" } : { status: "ready" }, {
      holdsRequests: false,
    });
  }
}

async function firstContact(context: EngineContext): Promise<EngineFailure | undefined> {
  const { engine, status, timings, signal } = context;
  // These are how a server that is still starting fails. A wrong name or certificate is worth a word.
  const known = new Set([undefined, "ECONNREFUSED", "ECONNRESET"]);
  const deadline = performance.now() + timings.startTimeoutMs;
  const fix = "Check the address given to --upstream, and that its server is running.";
  while (!signal.aborted && performance.now() < deadline) {
    const reply = await engine.probe("/v1/models", signal);
    if (reply?.status === 200) return void status.learnModel(reply.text);
    if (reply?.status === 401 || reply?.status === 403) {
      const cause = `The upstream server refused access with status ${reply.status}`;
      return { kind: "upstream_refused", cause, fix: "Give m-gpux that server's own key.", detail: engine.address };
    }
    if (reply && [301, 308, 404, 405].includes(reply.status)) {
      const cause = `The upstream server answered /v1/models with status ${reply.status}`;
      return { kind: "upstream_not_compatible", cause, fix, detail: engine.address };
    }
    if (!known.has(engine.lastFailure)) {
      known.add(engine.lastFailure);
      context.notify(`Cannot reach ${engine.address} (${engine.lastFailure}), and will keep trying. ${fix}`);
    }
    await pause(engine.isLocal ? POLL_MS : timings.retryDelayMs, signal);
  }
  return { kind: "start_timeout", cause: "The upstream server never became ready", fix, detail: engine.address };
}
