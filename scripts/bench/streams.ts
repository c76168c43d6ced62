import { Buffer } from "node:buffer";
import { setTimeout as sleep } from "node:timers/promises";
import { timeStream } from "./client.ts";
import { startNginx } from "./peers.ts";
import type { Service } from "./processes.ts";
import { chatBody, Rig } from "./rig.ts";
import type { Section } from "./section.ts";
import { fixed, interleave, median, quantile, summarise } from "./statistics.ts";

const ROUNDS = 3;
const STREAMS = 150;
const TOKENS = 200;
/** At the engine's 100 events a second. */
const STREAM_MS = TOKENS * 10;
const STREAMS_IN_TURN = 4;
const BODY = Buffer.from(chatBody(undefined, { stream: true, max_tokens: TOKENS }));

interface Round {
  firstTokensMs: number[];
  eventsPerSecond: number;
  cores: number;
}

/** A full house of streams, direct and through the proxy. nginx shows what any relay costs on this machine. */
export const section: Section = {
  name: "streams",
  async run() {
    await using rig = await Rig.create();
    const engine = await rig.startEngine();
    const proxy = await rig.startProxy({ upstream: engine.url }).answers("/health");
    const nginx = await startNginx(rig, engine);
    const contestants = { direct: () => measure(engine), nginx: () => measure(nginx), proxy: () => measure(proxy) };
    await interleave(1, contestants); // Lets the compilers warm up.
    const rounds = await interleave(ROUNDS, contestants);

    const firstTokens = (rounds: Round[]): number[] => rounds.flatMap((round) => round.firstTokensMs);
    const row = (label: string, rounds: Round[], service: Service): string[] => [
      label,
      fixed(median(firstTokens(rounds)), 2),
      fixed(quantile(firstTokens(rounds), 0.99), 2),
      fixed(median(rounds.map((round) => round.eventsPerSecond))),
      summarise(rounds.map((round) => round.cores), 2),
      fixed(service.memoryMb("peak")),
    ];
    const laterMs = median(firstTokens(rounds.proxy)) - median(firstTokens(rounds.direct));
    const cores = median(rounds.proxy.map((round) => round.cores));
    const memoryMb = proxy.memoryMb("peak");
    return {
      title: `${STREAMS} streams at 100 events a second each`,
      table: [
        ["Through", "First token, median, ms", "99th percentile, ms", "Events a second", "Cores", "Peak memory, MB"],
        row("The engine, direct", rounds.direct, engine),
        row("nginx", rounds.nginx, nginx),
        row("m-gpux", rounds.proxy, proxy),
      ],
      targets: [
        { goal: "First token under 1 ms later at the median", measured: `${fixed(laterMs, 2)} ms`, met: laterMs < 1 },
        { goal: "Under half a core", measured: fixed(cores, 2), met: cores < 0.5 },
        { goal: "Under 200 MB", measured: `${fixed(memoryMb)} MB`, met: memoryMb < 200 },
      ],
    };
  },
};

/** Each client runs streams back to back. Only the time in which all of them are running is measured. */
async function measure(service: Service): Promise<Round> {
  const timings = Promise.all(Array.from({ length: STREAMS }, async (_, index) => {
    await sleep(index * STREAM_MS / STREAMS);
    const own = [];
    for (let turn = 0; turn < STREAMS_IN_TURN; turn++) own.push(await timeStream(service.url, BODY));
    return own.slice(1);
  }));
  const [all, cores] = await Promise.all([timings, coresUsed(service)]);
  return {
    firstTokensMs: all.flat().map((timing) => timing.firstTokenMs),
    eventsPerSecond: STREAMS * TOKENS * 1000 / median(all.flat().map((timing) => timing.totalMs)),
    cores,
  };
}

async function coresUsed(service: Service): Promise<number> {
  await sleep(STREAM_MS);
  const [cpuMs, startedAt] = [service.cpuMs(), performance.now()];
  await sleep(STREAM_MS * (STREAMS_IN_TURN - 1));
  return (service.cpuMs() - cpuMs) / (performance.now() - startedAt);
}
