import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../lib/base/errors.ts";
import { freePort } from "../../lib/base/ports.ts";
import { listJsonFiles } from "../../proxy/files.ts";
import type { KeyRecord } from "../../proxy/formats/keys.ts";
import type { Health, Stats } from "../../proxy/formats/stats.ts";
import { parseUsageFile, sumUsage, USAGE_FOLDER, type UsageRow } from "../../proxy/formats/usage.ts";
import type { Service } from "../bench/processes.ts";
import { Rig } from "../bench/rig.ts";
import { type Caller, CLIENTS, type Ending, MODEL, stall } from "./clients.ts";

const WORKERS = 24;
const STALLERS = 3;
const KILL_EVERY_MS = 10_000;
const NEW_KEY_EVERY_MS = 3000;
const SETTLE_MS = 10_000;

export interface Tokens {
  promptTokens: number;
  completionTokens: number;
}

/** The tests' stand-in for vLLM, which has no types. */
interface FakeVllm {
  path: string;
  starts(): { pid: number }[];
  served(): { served: Tokens; servedApart: Tokens }[];
}

export interface SoakResult {
  /** How often each kind of client met each ending. */
  endings: Map<string, number>;
  faults: string[];
  kills: number;
  memoryMb: number[];
  openFiles: number[];
  /** After the traffic has stopped. */
  stats: Stats;
  exitCode: number;
  usage: UsageRow[];
  engineRuns: ReturnType<FakeVllm["served"]>;
  /** What the clients of the key named `stalled` have read. */
  stalledTokensRead: number;
}

/** Runs mixed traffic through the proxy for `seconds`, while its engine is killed and its keys change. */
export async function soak(seconds: number, seed: number): Promise<SoakResult> {
  await using rig = await Rig.create();
  const [steady, stalled, impatient] = [newKey("steady"), newKey("stalled"), newKey("impatient")];
  const keys = [steady, stalled, impatient, newKey("key 3")];
  rig.writeKeys(keys);
  const [vllm, proxy] = await startSupervised(rig);

  const deadline = Date.now() + seconds * 1000;
  const seen = { endings: new Map<string, number>(), faults: [] as string[] };
  const samples = { memoryMb: [] as number[], openFiles: [] as number[] };
  const counts = { kills: 0, stalledTokensRead: 0 };
  const random = randomNumbers(seed);
  const callerWith = (record?: KeyRecord): Caller => ({ url: proxy.url, key: record?.key ?? "", random });
  const note = (kind: string, request: Promise<Ending>): Promise<unknown> =>
    request.then(
      (ending) => seen.endings.set(`${kind}: ${ending}`, (seen.endings.get(`${kind}: ${ending}`) ?? 0) + 1),
      (error) => seen.faults.push(`${kind}: ${messageOf(error)}`),
    );
  const loop = async (pauseMs: number, step: () => unknown): Promise<void> => {
    while (await sleep(Math.max(0, Math.min(pauseMs, deadline - Date.now()))), Date.now() < deadline) await step();
  };

  const clients = Object.entries(CLIENTS);
  const worker = (): Promise<void> =>
    loop(5, () => {
      const [kind, client] = clients[random(clients.length)] ?? ["plain", CLIENTS.plain];
      return note(kind, client(callerWith(kind === "early hang-up" ? impatient : steady)));
    });
  const staller = (): Promise<void> =>
    loop(500, () => note("stalled reader", stall(callerWith(stalled), 2000, (n) => counts.stalledTokensRead += n)));

  await Promise.all([
    ...Array.from({ length: WORKERS }, worker),
    ...Array.from({ length: STALLERS }, staller),
    loop(20, () => note("changing key", CLIENTS.plain(callerWith(keys.at(-1 - random(Math.min(2, keys.length - 3))))))),
    loop(NEW_KEY_EVERY_MS, () => {
      for (const key of keys.slice(3)) key.active = false;
      keys.push(newKey(`key ${keys.length}`));
      rig.writeKeys(keys);
    }),
    loop(KILL_EVERY_MS, async () => {
      const engine = (await read<Health>(proxy, "/health")).vllm_ready && vllm.starts().at(-1);
      if (!engine) return;
      Deno.kill(engine.pid, "SIGUSR2");
      counts.kills++;
    }),
    loop(500, () => samples.memoryMb.push(proxy.memoryMb("now"))),
    loop(500, () => samples.openFiles.push(proxy.openFiles())),
  ]);

  const stats = await settledStats(proxy);
  const { code } = await proxy.stop();
  const files = await listJsonFiles(rig.path(USAGE_FOLDER));
  const usage = sumUsage(files.map(({ path }) => parseUsageFile(Deno.readFileSync(path))));
  return { ...seen, ...samples, ...counts, stats, exitCode: code, usage, engineRuns: vllm.served() };
}

async function startSupervised(rig: Rig): Promise<[FakeVllm, Service]> {
  const { installFakeVllm } = await import(import.meta.resolve("../../tests/support/engine.ts"));
  const vllm: FakeVllm = await installFakeVllm(rig.path("bin"));
  const port = String(freePort());
  const command = [vllm.path, "serve", MODEL, "--host", "127.0.0.1", "--port", port];
  // Crashes this close together would otherwise, and rightly, make the supervisor give up.
  const timings = { stableAfterMs: 0, restartDelayMs: 200, retryDelayMs: 50, heartbeatMs: 500 };
  return [vllm, await rig.startProxy({ command, url: `http://127.0.0.1:${port}` }, { timings }).answers("/health")];
}

/** The last hang-ups take a moment to be noticed. */
async function settledStats(proxy: Service): Promise<Stats> {
  for (const deadline = Date.now() + SETTLE_MS;; await sleep(50)) {
    const stats = await read<Stats>(proxy, "/stats");
    if (stats.inflight_requests === 0 || Date.now() > deadline) return stats;
  }
}

async function read<T>(proxy: Service, path: string): Promise<T> {
  return await (await fetch(proxy.url + path)).json();
}

function newKey(name: string): KeyRecord {
  return { name, key: `sk-mgpux-${crypto.randomUUID()}`, created: new Date().toISOString(), active: true };
}

/** A linear congruential generator, which is random enough to mix traffic. */
function randomNumbers(seed: number): Caller["random"] {
  let state = seed;
  return (below) => Math.floor((state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0) / 2 ** 32 * below);
}
