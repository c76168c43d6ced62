import { checkDeployment, type DeploymentConfig, type GatedEngine } from "./deployment.ts";
import { expect, isCount, isObject, parseJsonFile } from "./json.ts";

/** An engine that the proxy starts, watches and ends. */
export interface CommandEngine {
  /** The program and its arguments, run without a shell. They must make it listen on `url`. */
  command: string[];
  /** Added to the proxy's own environment. */
  env?: Record<string, string>;
  /** A loopback address, such as `http://127.0.0.1:8001`. */
  url: string;
  /** What answers 200 once it is ready. Defaults to `/v1/models`. */
  readyPath?: string;
  /** The leader of a process group that already runs the command, as after a snapshot. It stands for the first run. */
  runningPid?: number;
}

/** An OpenAI-compatible server that is already running. */
export interface UpstreamEngine {
  /** With or without `/v1` at the end. */
  upstream: string;
  /** That server's own key, if it wants one. */
  apiKey?: string;
}

export const DEFAULT_LIMITS = {
  maxInflight: 150,
  maxBodyBytes: 64 * 2 ** 20,
  /** Values of any kind in one JSON body, and objects and lists among them. The engine would parse them all. */
  maxBodyValues: 2_000_000,
  maxBodyContainers: 100_000,
  /** The memory that all requests and replies share. What does not fit waits in temporary files. */
  bodyMemoryBytes: 16 * 2 ** 20,
  /**
   * The length of an answer that is not streamed and names none, or 0 for no such limit. With `timings.unwatchedMs`
   * it bounds a request behind a relay that does not say when a client leaves before its answer has begun.
   */
  unwatchedTokens: 0,
  /**
   * About how often all streams together may write in a second, or 0 for as often as they like. Under load each then
   * holds its events for up to a second and joins them, but never its first token. For a relay that pays by the write.
   */
  streamWritesPerSecond: 0,
  /** Crashes in a row after which the engine is given up. */
  maxRestarts: 5,
};

export const DEFAULT_TIMINGS = {
  /** How long a request waits for the model to load. */
  loadWaitMs: 600_000,
  /** How long the engine may take to become ready. */
  startTimeoutMs: 3_600_000,
  /** How long a gate waits for Modal to find a GPU, after which the start has failed. */
  wakeMs: 1_200_000,
  /** The first of three pauses between tries to reach the engine; each is twice the last. */
  retryDelayMs: 1000,
  /** The first pause before restarting a crashed engine; each is twice the last. */
  restartDelayMs: 1000,
  /** After this long without a crash, earlier crashes no longer count. */
  stableAfterMs: 600_000,
  /** How long the engine may have work and make no progress before it counts as hung, or 0 for ever. */
  hangMs: 300_000,
  /** How long the engine may take over an answer that is not streamed, or 0 for ever. See `limits.unwatchedTokens`. */
  unwatchedMs: 0,
  /** How long a request waits for tokens that are reserved for its key's other requests. */
  quotaWaitMs: 60_000,
  /** How long all the media of one prompt may take to download. */
  mediaMs: 30_000,
  /** How long a stream is silent before it gets a comment. */
  heartbeatMs: 15_000,
  /** How long a client may stop reading or sending before it is dropped. */
  stallMs: 300_000,
  /** How long requests in flight get to finish when the proxy stops. */
  drainMs: 20_000,
  /** How long the engine gets between SIGTERM and SIGKILL. */
  killAfterMs: 5000,
  /** How long the container program keeps answering with the cause after the engine has failed. */
  failedLingerMs: 5000,
  /** How long a deployment with a cap may run without a record of what that costs. */
  unrecordedMs: 20_000,
  keyReloadMs: 1000,
  /** How often usage and the snapshot are written, and the machine is sampled. */
  saveMs: 2000,
};

export type Limits = typeof DEFAULT_LIMITS;
export type Timings = typeof DEFAULT_TIMINGS;

export const CONFIG_VERSION = 1;

export interface ProxyConfig {
  version?: typeof CONFIG_VERSION;
  /** Defaults to 127.0.0.1. */
  host?: string;
  /** Defaults to 8000; 0 picks a free one. */
  port?: number;
  keyFile: string;
  /** Gets the folders `usage` and `metrics`. */
  stateDir: string;
  /** Names this run's files, so no two running proxies may share it. Defaults to a new one. */
  instance?: string;
  /** The name that `/stats` shows. Defaults to the engine's first model. */
  model?: string;
  engine: CommandEngine | UpstreamEngine | GatedEngine;
  /** Only on Modal. A gate needs it. */
  deployment?: DeploymentConfig;
  /** Passes the media addresses in prompts to the engine, which fetches them from any network that it can reach. */
  allowPrivateMedia?: boolean;
  limits?: Partial<Limits>;
  timings?: Partial<Timings>;
}

export const MAX_CONFIG_BYTES = 2 ** 20;
/** The longest delay that a timer can hold. */
const MAX_SETTING = 2 ** 31 - 1;

/** @throws {FormatError} Naming the field that is wrong. */
export function parseConfig(bytes: Uint8Array): ProxyConfig {
  return checkConfig(parseJsonFile(bytes, MAX_CONFIG_BYTES));
}

/** @throws {FormatError} Naming the field that is wrong. */
export function checkConfig(config: unknown): ProxyConfig {
  expect(isObject(config), "the configuration", "an object");
  const { version = CONFIG_VERSION, host = "-", port = 0, instance = "a", model = "-", keyFile, stateDir } = config;
  expect(version === CONFIG_VERSION, '"version"', String(CONFIG_VERSION));
  for (const [name, value] of Object.entries({ host, model, keyFile, stateDir })) {
    expect(typeof value === "string" && value !== "", `"${name}"`, "text");
  }
  expect(isCount(port) && port <= 65535, '"port"', "a number from 0 to 65535");
  const isFileName = typeof instance === "string" && /^\w[\w.-]{0,99}$/.test(instance);
  expect(isFileName, '"instance"', "at most 100 letters, digits, dots and dashes");
  expect(typeof (config.allowPrivateMedia ?? false) === "boolean", '"allowPrivateMedia"', "true or false");
  const isGate = isObject(config.engine) && "gated" in config.engine;
  if (!isGate) checkEngine(config.engine);
  if (isGate || config.deployment !== undefined) checkDeployment(config.deployment);
  checkSettings(config.limits ?? {}, "limits", DEFAULT_LIMITS);
  checkSettings(config.timings ?? {}, "timings", DEFAULT_TIMINGS);
  return config as unknown as ProxyConfig;
}

function checkEngine(engine: unknown): void {
  expect(isObject(engine), '"engine"', "an object");
  const { upstream, apiKey = "-", command, env = {}, url, readyPath = "/" } = engine;
  if ("upstream" in engine) {
    expect(httpUrl(upstream) !== undefined, '"engine.upstream"', "an http or https URL");
    expect(typeof apiKey === "string" && /^[ -~]+$/.test(apiKey), '"engine.apiKey"', "ASCII text");
    return;
  }
  expect(Array.isArray(command) && command.length > 0 && command.every(isText), '"engine.command"', "a list of words");
  expect(isObject(env) && Object.values(env).every(isText), '"engine.env"', "an object of texts");
  const address = httpUrl(url);
  expect(address !== undefined && isLoopback(address), '"engine.url"', "a loopback URL");
  expect(isText(readyPath) && readyPath.startsWith("/"), '"engine.readyPath"', "a path");
}

function checkSettings(settings: unknown, group: string, defaults: object): void {
  expect(isObject(settings), `"${group}"`, "an object");
  for (const [name, value] of Object.entries(settings)) {
    expect(Object.hasOwn(defaults, name), `each name in "${group}"`, `one of ${Object.keys(defaults).join(", ")}`);
    expect(isCount(value) && value <= MAX_SETTING, `"${group}.${name}"`, `a whole number up to ${MAX_SETTING}`);
  }
}

/** Whether `url` names this machine, in a way that no other machine can reach. */
export function isLoopback(url: URL): boolean {
  return /^(127(\.\d+){3}|localhost|\[::1\])$/.test(url.hostname);
}

/** The name or address to connect to. A URL writes an IPv6 address in brackets, and a socket takes it without. */
export function hostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, "");
}

function isText(value: unknown): value is string {
  return typeof value === "string";
}

function httpUrl(value: unknown): URL | undefined {
  const url = isText(value) ? URL.parse(value) : null;
  return url && /^https?:$/.test(url.protocol) ? url : undefined;
}
