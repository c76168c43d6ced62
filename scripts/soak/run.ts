import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../lib/base/errors.ts";
import { listJsonFiles } from "../../proxy/files.ts";
import type { KeyRecord } from "../../proxy/formats/keys.ts";
import type { Stats } from "../../proxy/formats/stats.ts";
import { parseUsageFile, sumUsage, USAGE_FOLDER, type UsageRow } from "../../proxy/formats/usage.ts";
import type { Service } from "../bench/processes.ts";
import { Rig } from "../bench/rig.ts";
import { type Caller, CLIENTS, type Ending, stall } from "./clients.ts";
import { BEARER, type FakeVllm, Hops } from "./hops.ts";

const WORKERS = 24;
const STALLERS = 3;
const KILL_EVERY_MS = 10_000;
const NEW_KEY_EVERY_MS = 3000;
const SETTLE_MS = 10_000;
/** The share of the run in which the hops themselves are killed. The rest is one life of each, in which a leak shows. */
const VIOLENT_SHARE = 0.15;
const KILL_HOP_EVERY_MS = 2000;

export interface HopResult {
  memoryMb: number[];
  openFiles: number[];
  /** After the traffic has stopped. */
  stats: Stats;
  exitCode: number;
}

export interface SoakResult {
  /** How often each kind of client met each ending. */
  endings: Map<string, number>;
  faults: string[];
  kills: { engine: number; container: number; gate: number };
  hops: Record<"Gate" | "GPU container", HopResult>;
  /** Of the key that was used while the hops were being killed. */
  violentUsage: { saved: number; served: number };
  usage: UsageRow[];
  engineRuns: ReturnType<FakeVllm["served"]>;
  /** What the clients of the key named `stalled` have read. */
  stalledTokensRead: number;
}

/** Runs mixed traffic through both hops for `seconds`. First they are killed in turn; then vLLM is, and keys change. */
export async function soak(seconds: number, seed: number): Promise<SoakResult> {
  await using rig = await Rig.create();
  const [steady, stalled, impatient] = [newKey("steady"), newKey("stalled"), newKey("impatient")];
  const violent = newKey("violent");
  const changing = [newKey("key 0")];
  const writeKeys = (): void => rig.writeKeys([steady, stalled, impatient, violent, ...changing]);
  writeKeys();
  const hops = await Hops.start(rig);

  const seen = { endings: new Map<string, number>(), faults: [] as string[] };
  const kills = { engine: 0, container: 0, gate: 0 };
  const random = randomNumbers(seed);
  const callerWith = (record?: KeyRecord): Caller => ({ url: hops.gate.url, key: record?.key ?? "", random });
  const note = (kind: string, request: Promise<Ending>): Promise<unknown> =>
    request.then(
      (ending) => seen.endings.set(`${kind}: ${ending}`, (seen.endings.get(`${kind}: ${ending}`) ?? 0) + 1),
      (error) => seen.faults.push(`${kind}: ${messageOf(error)}`),
    );

  await killHops(hops, seconds * VIOLENT_SHARE, kills, (ask) => note("hops killed", ask(callerWith(violent))));
  // The last engine of that part must give up its totals, so that the rest can be counted exactly.
  await settledStats(hops.container);
  await hops.killContainer();
  const violentRuns = hops.vllm.served();

  const deadline = Date.now() + seconds * (1 - VIOLENT_SHARE) * 1000;
  const loop = async (pauseMs: number, step: () => unknown): Promise<void> => {
    while (await sleep(Math.max(0, Math.min(pauseMs, deadline - Date.now()))), Date.now() < deadline) await step();
  };
  const follow = async (proxy: Service): Promise<Pick<HopResult, "memoryMb" | "openFiles">> => {
    const [memoryMb, openFiles]: [number[], number[]] = [[], []];
    await loop(250, () => [memoryMb.push(proxy.memoryMb("now")), openFiles.push(proxy.openFiles())]);
    return { memoryMb, openFiles };
  };
  let stalledTokensRead = 0;
  const clients = Object.entries(CLIENTS);
  const worker = (): Promise<void> =>
    loop(5, () => {
      const [kind, client] = clients[random(clients.length)] ?? ["plain", CLIENTS.plain];
      return note(kind, client(callerWith(kind === "early hang-up" ? impatient : steady)));
    });
  const staller = (): Promise<void> =>
    loop(500, () => note("stalled reader", stall(callerWith(stalled), 2000, (n) => stalledTokensRead += n)));

  const [gateSamples, containerSamples] = await Promise.all([
    follow(hops.gate),
    follow(hops.container),
    ...Array.from({ length: WORKERS }, worker),
    ...Array.from({ length: STALLERS }, staller),
    loop(
      20,
      () => note("changing key", CLIENTS.plain(callerWith(changing.at(-1 - random(Math.min(2, changing.length)))))),
    ),
    loop(NEW_KEY_EVERY_MS, () => {
      for (const key of changing) key.active = false;
      changing.push(newKey(`key ${changing.length}`));
      writeKeys();
    }),
    loop(KILL_EVERY_MS, async () => kills.engine += Number(await hops.killEngine())),
  ]);

  const end = async (proxy: Service): Promise<Pick<HopResult, "stats" | "exitCode">> => (
    { stats: await settledStats(proxy), exitCode: (await proxy.stop()).code }
  );
  const ended = {
    "Gate": { ...gateSamples, ...await end(hops.gate) },
    "GPU container": { ...containerSamples, ...await end(hops.container) },
  };
  const files = await listJsonFiles(rig.path(USAGE_FOLDER));
  const usage = sumUsage(files.map(({ path }) => parseUsageFile(Deno.readFileSync(path))));
  return {
    ...seen,
    kills,
    hops: ended,
    violentUsage: {
      saved: usage.reduce((sum, row) => sum + (row.name === violent.name ? row.completionTokens : 0), 0),
      served: violentRuns.reduce((sum, run) => sum + run.served.completionTokens, 0),
    },
    usage: usage.filter(({ name }) => name !== violent.name),
    engineRuns: hops.vllm.served().slice(violentRuns.length),
    stalledTokensRead,
  };
}

/** Kills each hop at least once. Only a request that meets the gate's death may end with a broken connection. */
async function killHops(
  hops: Hops,
  seconds: number,
  kills: SoakResult["kills"],
  run: (ask: (caller: Caller) => Promise<Ending>) => Promise<unknown>,
): Promise<void> {
  const deadline = Date.now() + seconds * 1000;
  let isOver = false;
  let newGate = Promise.resolve();
  const ask = async (caller: Caller): Promise<Ending> => {
    const [gate, client] = [hops.gate, caller.random(4) === 0 ? CLIENTS.plain : CLIENTS.streamed];
    try {
      return await client(caller);
    } catch (error) {
      await newGate;
      if (hops.gate !== gate && error instanceof TypeError) return "cut off with the gate";
      throw error;
    }
  };
  const workers = Array.from({ length: WORKERS }, async () => {
    while (await sleep(5), !isOver) await run(ask);
  });
  try {
    do {
      await sleep(KILL_HOP_EVERY_MS);
      await (newGate = hops.killGate());
      kills.gate++;
      await sleep(KILL_HOP_EVERY_MS);
      await hops.killContainer();
      kills.container++;
    } while (Date.now() < deadline);
    // The gate must have found the new container, or it would take the next kill for a start that crashed.
    await run(ask);
  } finally {
    isOver = true;
  }
  await Promise.all(workers);
}

/** The last hang-ups take a moment to be noticed. */
async function settledStats(proxy: Service): Promise<Stats> {
  for (const deadline = Date.now() + SETTLE_MS;; await sleep(50)) {
    const stats: Stats = await (await fetch(`${proxy.url}/stats`, { headers: BEARER })).json();
    if (stats.inflight_requests === 0 || Date.now() > deadline) return stats;
  }
}

function newKey(name: string): KeyRecord {
  return { name, key: `sk-mgpux-${crypto.randomUUID()}`, created: new Date().toISOString(), active: true };
}

/** A linear congruential generator, which is random enough to mix traffic. */
function randomNumbers(seed: number): Caller["random"] {
  let state = seed;
  return (below) => Math.floor((state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0) / 2 ** 32 * below);
}
