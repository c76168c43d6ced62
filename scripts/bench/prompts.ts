import { Buffer } from "node:buffer";
import { timeStream } from "./client.ts";
import type { Service } from "./processes.ts";
import { chatBody, Rig } from "./rig.ts";
import type { Section, Target } from "./section.ts";
import { fixed, interleave, median, summarise } from "./statistics.ts";

const ROUNDS = 5;
const REQUESTS = 7;
/** Ten times the size may cost ten times as much, with room for noise. Quadratic growth would be a hundred. */
const MAX_GROWTH = 15;
/** Quotes, line ends and other scripts all make work for a JSON reader. */
const SENTENCE = 'She asked, "Why is the sky blue?"\n{空はなぜ青い} ';

interface Round {
  directMs: number;
  proxyMs: number;
  addedMb: number;
}

/** Large prompts, streamed, since those are the requests that the proxy has to edit. */
export const section: Section = {
  name: "prompts",
  async run() {
    await using rig = await Rig.create();
    const engine = await rig.startEngine();
    const { small, large } = await interleave(ROUNDS, {
      small: () => measure(rig, engine, 1e6),
      large: () => measure(rig, engine, 1e7),
    });
    const all = (rounds: Round[], figure: keyof Round): number[] => rounds.map((round) => round[figure]);
    const row = (label: string, rounds: Round[]): string[] => [
      label,
      ...(["directMs", "proxyMs", "addedMb"] as const).map((figure) => summarise(all(rounds, figure))),
    ];
    const linear = (what: string, figure: keyof Round): Target => {
      const growth = median(all(large, figure)) / median(all(small, figure));
      const goal = `${what} grows linearly: at most ${MAX_GROWTH}× for 10× the size`;
      return { goal, measured: `${fixed(growth, 1)}×`, met: growth <= MAX_GROWTH };
    };
    return {
      title: "Large prompts",
      table: [
        ["Prompt", "Direct, ms", "Through m-gpux, ms", "Memory added, MB"],
        row("1 MB", small),
        row("10 MB", large),
      ],
      targets: [linear("Time", "proxyMs"), linear("Memory", "addedMb")],
    };
  },
};

/** Each round has a new proxy, so that one size cannot reuse the memory of another. */
async function measure(rig: Rig, engine: Service, bytes: number): Promise<Round> {
  const bodyOf = (text: string): Buffer => Buffer.from(chatBody(text, { stream: true, max_tokens: 1 }));
  const body = bodyOf(SENTENCE.repeat(bytes / Buffer.byteLength(JSON.stringify(SENTENCE).slice(1, -1))));
  await using proxy = await rig.startProxy({ upstream: engine.url }).answers("/health");
  await timeStream(proxy.url, bodyOf(SENTENCE));

  const idleMb = proxy.memoryMb("peak");
  await timeStream(proxy.url, body);
  const addedMb = proxy.memoryMb("peak") - idleMb;
  const time = ({ url }: Service) => async (): Promise<number> => (await timeStream(url, body)).totalMs;
  const times = await interleave(REQUESTS, { direct: time(engine), proxy: time(proxy) });
  return { directMs: median(times.direct), proxyMs: median(times.proxy), addedMb };
}
