import { setMaxListeners } from "node:events";
import { join } from "node:path";
import { createApp } from "./app.ts";
import { chore, repeat } from "./background.ts";
import { Container } from "./deployment/container.ts";
import { Gate } from "./deployment/gate.ts";
import { gatedIntake, trustingIntake } from "./deployment/intakes.ts";
import { drain } from "./drain.ts";
import { EngineClient } from "./engine/client.ts";
import { EngineStatus } from "./engine/status.ts";
import { supervise } from "./engine/supervisor.ts";
import { watchUpstream } from "./engine/upstream.ts";
import { HANG_CHECKS, Watchdog } from "./engine/watchdog.ts";
import type { ApiError } from "./errors.ts";
import { checkConfig, DEFAULT_LIMITS, DEFAULT_TIMINGS, type ProxyConfig } from "./formats/config.ts";
import type { EngineFailure } from "./formats/engine_log.ts";
import { expect } from "./formats/json.ts";
import { METRICS_FOLDER } from "./formats/snapshot.ts";
import type { EngineState } from "./formats/stats.ts";
import { USAGE_FOLDER } from "./formats/usage.ts";
import { keyedIntake } from "./guards/intake.ts";
import { type Network, PUBLIC_NETWORK } from "./guards/media/download.ts";
import { KeyRing } from "./keys/key_ring.ts";
import { Quotas } from "./keys/quotas.ts";
import { UsageLog } from "./keys/usage_log.ts";
import { listen } from "./listener.ts";
import { Monitor, removeOldSnapshots } from "./metrics/monitor.ts";
import { Traffic } from "./metrics/traffic.ts";
import { Slots } from "./relay/slots.ts";

/** The proxy prints nothing itself. */
export interface ProxyHooks {
  /** A line of the engine's output, without colour codes. */
  onEngineLog?(line: string): void;
  /** Whole sentences about something amiss, such as a damaged key file or a crash. */
  onNotice?(message: string): void;
  /** The first state, and each change of state or of loading phase. */
  onState?(state: EngineState): void;
  /** Where the media of prompts may come from, in place of the public internet. */
  mediaNetwork?: Network;
}

export interface RunningProxy {
  url: string;
  port: number;
  instance: string;
  /** The first of `ready` and `failed`, or `loading` if the proxy is stopped before either. Never rejects. */
  ready: Promise<EngineState>;
  /** Resolves if the engine fails for good. The proxy then answers with the cause until it is stopped. */
  failed: Promise<EngineFailure>;
  /** Resolves if this container should end, to keep its deployment within a cap. */
  capped: Promise<ApiError>;
  /** Lets requests finish for `drainMs`, saves, and ends the engine. A further call can shorten the wait. */
  stop(options?: { drainMs?: number }): Promise<void>;
}

const NEVER = new Promise<never>(() => {});

/**
 * Listens, and then starts or awaits the engine. It installs no signal handlers.
 *
 * @throws {FormatError} If `config` is not valid.
 * @throws {Deno.errors.AddrInUse | Deno.errors.AddrNotAvailable | Deno.errors.PermissionDenied} If it cannot listen.
 */
export async function startProxy(config: ProxyConfig, hooks: ProxyHooks = {}): Promise<RunningProxy> {
  const { host = "127.0.0.1", port = 8000, instance = newInstance(), engine: source, deployment } = checkConfig(config);
  const limits = { ...DEFAULT_LIMITS, ...config.limits };
  const timings = { ...DEFAULT_TIMINGS, ...config.timings };
  const snapshots = join(config.stateDir, METRICS_FOLDER);
  const notify = (message: string): void => hooks.onNotice?.(message);
  const onLog = (line: string): void => hooks.onEngineLog?.(line);
  const running = new AbortController();
  const { signal } = running;
  setMaxListeners(0, signal);

  const isGate = "gated" in source;
  const behindGate = deployment?.behindGate;
  const engine = clientFor(source);
  const phase = "upstream" in source ? "connecting" : "starting";
  const status = new EngineStatus(
    isGate ? { status: "asleep" } : { status: "loading", phase },
    config.model ?? null,
    (state): void => {
      container?.start.note(state, Date.now());
      save();
      hooks.onState?.(state);
    },
  );
  const keys = new KeyRing(config.keyFile, notify);
  const usageLog = new UsageLog(join(config.stateDir, USAGE_FOLDER), instance, notify);
  const parts = { engine, status, slots: new Slots(limits.maxInflight), traffic: new Traffic(), limits, timings };
  const context = { ...parts, signal, onLog, notify };
  const container = deployment && new Container(deployment, config.stateDir, instance, context);
  const gate = isGate && container ? await Gate.open(source, container, config, context) : undefined;
  const monitor = new Monitor({ ...parts, engineSnapshot: gate && (() => gate.engine) });

  // Usage is kept by whoever checks the keys, and a snapshot by whoever has the engine.
  const saveState = chore(
    "save the state",
    notify,
    () => gate?.save() ?? monitor.writeSnapshot(snapshots, instance, signal.aborted, container?.start.record),
  );
  const saveUsage = chore("save usage", notify, () => usageLog.save());
  const readUsage = chore("read earlier usage", notify, () => usageLog.readOthers(container?.usageCopies));
  const save = (): Promise<unknown> => Promise.all([saveState(), container?.save(), behindGate || saveUsage()]);
  await Promise.all([
    keys.reload(),
    container?.save().then(container.checkCaps),
    behindGate || usageLog.resume().then(readUsage),
  ]);

  const memory = { freeBytes: limits.bodyMemoryBytes };
  const mediaNetwork = config.allowPrivateMedia ? undefined : hooks.mediaNetwork ?? PUBLIC_NETWORK;
  const guards = { ...parts, keys, quotas: new Quotas(usageLog), memory, mediaNetwork };
  const keyed = keyedIntake(guards);
  const intake = gate ? gatedIntake(gate, keyed, guards) : behindGate ? trustingIntake(guards) : keyed;
  const app = createApp({ ...guards, status, intake, monitor, notify, gate, container });
  const { server, ...address } = await listen(app, host, port, timings.stallMs);
  container?.start.note(status.state, Date.now());
  hooks.onState?.(status.state);

  const every = (ms: number, task: () => unknown): Promise<void> => repeat(ms, signal, task);
  const watchdog = new Watchdog(context);
  // Each has a loop of its own, so that a slow nvidia-smi, engine or Volume never holds up a revocation or a cap.
  const background = Promise.all([
    every(timings.stallMs / 10, () => parts.slots.dropStalled(timings.stallMs)),
    every(timings.keyReloadMs, () => keys.reload()),
    every(timings.saveMs, () => save().then(behindGate ? undefined : readUsage)),
    container && every(timings.saveMs, container.checkCaps),
    // Any of the rest would keep a gate's engine awake.
    ...isGate ? [gate?.follow()] : [
      "upstream" in source ? watchUpstream(context) : supervise(source, context),
      timings.hangMs > 0 && every(timings.hangMs / HANG_CHECKS, () => watchdog.check()),
      every(timings.saveMs, () => monitor.sampleMachine(signal)),
      status.ready.then(() => every(timings.saveMs, () => monitor.sampleEngine(signal))),
      // Whatever prevents this also prevents saving, and is reported there.
      removeOldSnapshots(snapshots).catch(() => {}),
    ],
  ]);

  let deadline = Infinity;
  let stopped: Promise<void> | undefined;
  async function shutDown(): Promise<void> {
    await drain(server, parts.slots, status, () => deadline);
    running.abort();
    // Before waiting for the engine, as whoever is stopping the proxy may lose patience.
    await save();
    await background;
    engine.close();
  }
  function stop({ drainMs = timings.drainMs } = {}): Promise<void> {
    deadline = Math.min(deadline, performance.now() + drainMs);
    return stopped ??= shutDown();
  }
  // A gate outlives its engines' failures, and a cap.
  const [failed, capped] = isGate ? [NEVER, NEVER] : [status.failed, container?.capped ?? NEVER];
  return { ...address, instance, ready: status.ready, failed, capped, stop };
}

function clientFor(source: ProxyConfig["engine"]): EngineClient {
  if ("upstream" in source) return new EngineClient(source.upstream, source.apiKey);
  if ("command" in source) return new EngineClient(source.url);
  const { access } = source;
  expect(
    access !== undefined && Object.values(access).every(Boolean),
    "a gate's address and token",
    "in its variables",
  );
  return new EngineClient(access.engineUrl, access.secret, access);
}

/** Sorts by time, and is unique among containers that start in the same second. */
function newInstance(): string {
  return `${new Date().toISOString().replace(/[-:]|\.\d+/g, "")}-${crypto.randomUUID().slice(0, 8)}`;
}
