import { once } from "node:events";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import { CliError } from "../../lib/base/errors.ts";
import type { Burst } from "./burst.ts";
import type { StreamTiming } from "./client.ts";
import {
  deploy,
  type Deployment,
  NO_RELEASE,
  RELEASE,
  releaseCheckout,
  type Scene,
  startScene,
} from "./deployments.ts";
import { childrenOf, cpuMsOf, memoryMbOf } from "./processes.ts";
import { chatBody, HEADERS, Rig } from "./rig.ts";
import { atLeast, type Report, type Section, under } from "./section.ts";
import { interleave, median, summarise } from "./statistics.ts";

const MODEL = "Qwen/Qwen3-8B";
const ROUNDS = 3;
const [FEW, MANY] = [30, 150];
const TOKENS = 250;
const TOKEN_MS = 20;
const WARM_UP_TOKENS = 20;
const LISTEN_TIMEOUT_MS = 60_000;

interface Contestant extends Pick<Deployment, "url" | "headers"> {
  label: string;
  streams: number;
  /** Of the container that clients call: Modal's runtime, and the proxy. */
  pids: number[];
}

interface Round {
  firstTokenMs: number;
  tokensPerSecond: number;
  cpuSeconds: number;
}

interface GateFigures {
  idleMb: number;
  peakMb: number;
  listenMs: number[];
}

/** Streams that start together, through each shape of deployment and at the engine alone. */
export const section: Section = {
  name: "deployed",
  async run() {
    const checkout = releaseCheckout();
    await using rig = await Rig.create();
    await using scene = await startScene({ engine: { tokenMs: TOKEN_MS } });
    const vllm = join(scene.user.home, "engine", "vllm");
    const engine = await rig.start((port) => [vllm, "serve", MODEL, "--host", "127.0.0.1", "--port", String(port)])
      .answers("/v1/models");
    const [gate, direct, noGate, release] = await Promise.all([
      deploy(scene, "gate", [MODEL, "--gate"]),
      deploy(scene, "direct", [MODEL, "--direct"]),
      deploy(scene, "no-gate", [MODEL, "--no-gate"]),
      checkout ? deploy(scene, "release", [MODEL], checkout) : undefined,
    ]);
    const through = (label: string, streams: number, { app, ...address }: Deployment): Contestant => (
      { label, streams, ...address, pids: pidsOf(scene, app) }
    );
    const contestants = {
      engine: { label: "The engine alone", streams: MANY, url: engine.url, headers: HEADERS, pids: [] },
      direct: through("`--direct`", MANY, direct),
      few: through("`--gate`", FEW, gate),
      many: through("`--gate`", MANY, gate),
      noGate: through("`--no-gate`", MANY, noGate),
      ...release && { release: through(`${RELEASE}, which has no gate`, MANY, release) },
    };

    const { pids } = contestants.many;
    const idleMb = sum(pids.map((pid) => memoryMbOf(pid, "now")));
    const rounds = await race(contestants);
    const peakMb = sum(pids.map((pid) => memoryMbOf(pid, "peak")));
    const listenMs: number[] = [];
    while (listenMs.length < ROUNDS) listenMs.push(await timeListening(scene, gate));
    return report(contestants, rounds, { idleMb, peakMb, listenMs });
  },
};

async function race(contestants: Record<string, Contestant>): Promise<Record<string, Round[]>> {
  await using clients = new Worker(new URL("./burst.ts", import.meta.url));
  const turns = (tokens: number): Record<string, () => Promise<Round>> =>
    Object.fromEntries(Object.entries(contestants).map(([name, each]) => [name, () => measure(clients, each, tokens)]));
  await interleave(1, turns(WARM_UP_TOKENS));
  return await interleave(ROUNDS, turns(TOKENS));
}

async function measure(clients: Worker, { url, headers, streams, pids }: Contestant, tokens: number): Promise<Round> {
  const body = chatBody(undefined, { model: MODEL, stream: true, ignore_eos: true, max_tokens: tokens });
  const cpuBefore = sum(pids.map(cpuMsOf));
  clients.postMessage({ url, headers, body, streams } satisfies Burst);
  const [timings]: StreamTiming[][] = await once(clients, "message");
  const all = (figure: keyof StreamTiming): number[] => timings?.map((timing) => timing[figure]) ?? [];
  return {
    firstTokenMs: median(all("firstTokenMs")),
    tokensPerSecond: streams * tokens * 1000 / Math.max(...all("totalMs")),
    cpuSeconds: (sum(pids.map(cpuMsOf)) - cpuBefore) / 1000,
  };
}

function pidsOf({ modal }: Scene, app: Deployment["app"]): number[] {
  const [task] = modal.functionOf(app).containers;
  if (!task) throw new CliError("A deployment has no container after its deploy");
  const runtime = Number(Deno.readTextFileSync(join(modal.containerOf(task).root, "pid")));
  return [runtime, ...childrenOf(runtime)];
}

/** From the start of a new gate's Python to the proxy's open port. */
async function timeListening({ modal }: Scene, { app, url }: Deployment): Promise<number> {
  await modal.scaleToZero(app);
  const ended = [...modal.functionOf(app).containers];
  const answered = fetch(`${url}/health`).then((response) => response.bytes());
  for (const deadline = Date.now() + LISTEN_TIMEOUT_MS; Date.now() < deadline; await sleep(10)) {
    const task = modal.functionOf(app).containers.find((task) => !ended.includes(task));
    const connection = task?.port && await Deno.connect({ hostname: "127.0.0.1", port: task.port }).catch(() => {});
    if (!connection) continue;
    const elapsedMs = Date.now() - task.startedAt * 1000;
    connection.close();
    await answered;
    return elapsedMs;
  }
  throw new CliError("A new gate never listened");
}

function report(contestants: Record<string, Contestant>, rounds: Record<string, Round[]>, gate: GateFigures): Report {
  const all = (name: string, figure: keyof Round): number[] => rounds[name]?.map((round) => round[figure]) ?? [];
  const firstMs = (name: string): number => median(all(name, "firstTokenMs"));
  const rate = (name: string): number => median(all(name, "tokensPerSecond"));
  const sooner = `\`--gate\`, ${MANY} streams: first token sooner than at ${RELEASE}`;
  return {
    title: `Deployed: streams of ${1000 / TOKEN_MS} tokens a second, started together`,
    table: [
      ["Through", "Streams", "Median first token, ms", "Tokens a second", "CPU of the first container, s"],
      ...Object.entries(contestants).map(([name, { label, streams, pids }]) => [
        label,
        String(streams),
        summarise(all(name, "firstTokenMs"), 0),
        summarise(all(name, "tokensPerSecond"), 0),
        pids.length > 0 ? summarise(all(name, "cpuSeconds"), 2) : "",
      ]),
    ],
    targets: [
      under(`\`--direct\`, ${MANY} streams: first token`, firstMs("direct"), 500, "ms"),
      atLeast(`\`--direct\`, ${MANY} streams: share of the engine's token rate`, rate("direct") / rate("engine"), 0.95),
      under(`\`--gate\`, ${FEW} streams: first token`, firstMs("few"), 500, "ms"),
      ...rounds.release ? [atLeast(sooner, firstMs("release") / firstMs("many"), 3)] : [],
      under("The gate's memory when idle", gate.idleMb, 160, "MB"),
      under(`The gate's peak memory with ${MANY} streams`, gate.peakMb, 300, "MB"),
      under("The gate's time to listen", median(gate.listenMs), 2000, "ms"),
    ],
    note: rounds.release ? undefined : `Nothing was compared with the release, as ${NO_RELEASE}.`,
  };
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
