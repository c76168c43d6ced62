import { pause } from "../background.ts";
import { codeOf } from "../errors.ts";
import { type CommandEngine, hostOf, type Limits, type Timings } from "../formats/config.ts";
import { advancePhase, type EngineFailure } from "../formats/engine_log.ts";
import { recogniseFailure } from "../formats/failures.ts";
import type { EngineClient } from "./client.ts";
import { AdoptedProcess, EngineProcess } from "./process.ts";
import type { EngineStatus } from "./status.ts";

export const POLL_MS = 100;

const DEFAULT_ENV = {
  // Phases and failures are read from the log as it is written.
  PYTHONUNBUFFERED: "1",
  // One inherited from the user's shell would make the engine refuse the proxy.
  VLLM_API_KEY: "",
};

/** What whoever looks after the engine works with. */
export interface EngineContext {
  engine: EngineClient;
  status: EngineStatus;
  limits: Limits;
  timings: Timings;
  /** Aborts when the engine is no longer wanted. */
  signal: AbortSignal;
  onLog(line: string): void;
  notify(message: string): void;
}

export interface RunResult {
  /** How long it served, or `undefined` if it never became ready. */
  readyForMs?: number;
  /** Why it ended, if that was not by `signal`. */
  failure: EngineFailure;
}

/** Runs the engine once, keeping `status` current, until it exits or is no longer wanted. No process is left. */
export async function runEngine(config: CommandEngine, context: EngineContext): Promise<RunResult> {
  const { status, timings } = context;
  const runningPid = status.restarts === 0 ? config.runningPid : undefined;
  // Otherwise that other server would pass for the engine, and get its requests.
  if (!runningPid && await isListening(new URL(config.url))) return { failure: portInUse(config.url) };

  const log = new LogReader(context);
  let process: EngineProcess | AdoptedProcess;
  try {
    process = runningPid
      ? new AdoptedProcess(runningPid)
      : new EngineProcess(config.command, { ...DEFAULT_ENV, ...config.env }, (line) => log.read(line));
  } catch (error) {
    return { failure: cannotRun(config.command[0], error) };
  }

  const exit = new AbortController();
  process.exited.then(() => exit.abort());
  let hang: string | undefined;
  status.onHang = (cause) => {
    hang = cause;
    exit.abort();
  };
  const over = AbortSignal.any([context.signal, exit.signal]);
  let readyForMs: number | undefined;
  if (await becomesReady(config.readyPath ?? "/v1/models", context, over)) {
    const readyAt = performance.now();
    log.forget();
    status.set({ status: "ready" });
    if (!over.aborted) await new Promise((resolve) => over.addEventListener("abort", resolve));
    readyForMs = performance.now() - readyAt;
    if (!context.signal.aborted) status.set({ status: "loading", phase: "restarting" });
  }

  const timedOut = !over.aborted;
  await process.end(timings.killAfterMs);
  const ending = hang ? hung(hang) : timedOut ? tooSlow(timings.startTimeoutMs) : exited(await process.exited);
  return { readyForMs, failure: log.recognised ?? { ...ending, detail: log.lastError ?? log.lastLine } };
}

async function becomesReady(path: string, context: EngineContext, over: AbortSignal): Promise<boolean> {
  const { engine, status, timings } = context;
  const deadline = performance.now() + timings.startTimeoutMs;
  while (!over.aborted && performance.now() < deadline) {
    const reply = await engine.probe(path, over);
    if (reply?.status === 200) {
      status.learnModel((path === "/v1/models" ? reply : await engine.probe("/v1/models", over))?.text ?? "");
      return !over.aborted;
    }
    await pause(POLL_MS, over);
  }
  return false;
}

/** Passes the log on, follows the loading phase, and keeps what would explain an exit. */
class LogReader {
  recognised: EngineFailure | undefined;
  lastError: string | undefined;
  lastLine: string | undefined;

  constructor(private readonly context: EngineContext) {}

  read(line: string): void {
    const { status, onLog } = this.context;
    if (line.includes('"GET /metrics HTTP')) return;
    onLog(line);
    this.lastLine = line;
    // vLLM's closing line only points at the cause above it.
    if (/\w(Error|Exception): (?!Engine core init)/.test(line)) this.lastError = line;
    if (status.state.status !== "loading" || status.state.phase === "restarting") return;
    this.recognised ??= recogniseFailure(line);
    status.set({ status: "loading", phase: advancePhase(status.state.phase, line) });
  }

  /** What a good start logged explains no later crash. */
  forget(): void {
    this.recognised = this.lastError = undefined;
  }
}

async function isListening(url: URL): Promise<boolean> {
  try {
    (await Deno.connect({ hostname: hostOf(url), port: Number(url.port || 80) })).close();
    return true;
  } catch {
    return false;
  }
}

function portInUse(url: string): EngineFailure {
  const cause = `Another program is using the engine's port, ${new URL(url).port}`;
  return { kind: "port_in_use", cause, fix: "End that program, and start again." };
}

function cannotRun(program: string | undefined, error: unknown): EngineFailure {
  const fix = "Check that it is installed, executable and on PATH.";
  return { kind: "cannot_run", cause: `The engine's program cannot be run (${codeOf(error)})`, fix, detail: program };
}

function tooSlow(timeoutMs: number): EngineFailure {
  const cause = `The engine was not ready after ${Math.round(timeoutMs / 1000)} s`;
  return { kind: "start_timeout", cause, fix: "Start it again: what it has downloaded is kept." };
}

function hung(cause: string): EngineFailure {
  return { kind: "hung", cause, fix: "Look for the reason in the engine's log." };
}

function exited({ code, signal }: Deno.CommandStatus): EngineFailure {
  const cause = signal ? `The engine was ended by ${signal}` : `The engine exited with code ${code}`;
  const hint = signal === "SIGKILL" ? "The system does that when RAM runs out; if so, use a smaller model. " : "";
  return { kind: "exited", cause, fix: `${hint}Look for the reason in the engine's log.` };
}
