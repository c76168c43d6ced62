import { CliError } from "../../lib/base/errors.ts";
import type { Stats } from "../../proxy/formats/stats.ts";
import { run } from "../release/script.ts";
import { LITELLM_VERSION, PORTKEY_VERSION, portkeyHeaders, startLiteLlm, startNginx, startPortkey } from "./peers.ts";
import type { Service } from "./processes.ts";
import { CHAT_PATH, chatBody, HEADERS, Rig } from "./rig.ts";
import type { Report, Section, Target } from "./section.ts";
import { fixed, interleave, median, summarise } from "./statistics.ts";

const ROUNDS = 5;
const CONNECTIONS = 32;
const NAMES = ["direct", "nginx", "proxy", "portkey", "litellm"] as const;
type Name = typeof NAMES[number];

const LABELS: Record<Name, string> = {
  direct: "The engine, direct",
  nginx: "nginx",
  proxy: "m-gpux",
  portkey: `Portkey ${PORTKEY_VERSION}`,
  litellm: `LiteLLM ${LITELLM_VERSION}`,
};

const WRK_SCRIPT = `
wrk.method = "POST"
wrk.body = [[${chatBody()}]]
function done(summary, latency)
  local e = summary.errors
  local errors = e.connect + e.read + e.write + e.status + e.timeout
  print("result", summary.requests, summary.duration, latency:percentile(50), errors)
end`;

interface Round {
  perSecond: number;
  cpuMicroseconds: number;
  /** The median on one connection. */
  latencyMs: number;
}

/** Small chat completions through each gateway. */
export const section: Section = {
  name: "throughput",
  async run() {
    await using rig = await Rig.create();
    await Deno.writeTextFile(rig.path("post.lua"), WRK_SCRIPT);
    const direct = await rig.startEngine();
    const services: Record<Name, Service> = {
      direct,
      nginx: await startNginx(rig, direct),
      proxy: await rig.startProxy({ upstream: direct.url }).answers("/health"),
      portkey: await startPortkey(rig),
      litellm: await startLiteLlm(rig, direct),
    };
    const contestants = Object.fromEntries(NAMES.map((name) => {
      const headers = { ...HEADERS, ...(name === "portkey" && portkeyHeaders(direct)) };
      return [name, () => measure(rig, services[name], headers)];
    })) as Record<Name, () => Promise<Round>>;

    await interleave(1, contestants); // Lets the compilers warm up.
    const rounds = await interleave(ROUNDS, contestants);
    const stats: Stats = await (await fetch(`${services.proxy.url}/stats`)).json();
    if (stats.tokens_completion_total < stats.total_success) throw new CliError("The proxy did not count its tokens");
    return report(rounds, services);
  },
};

async function measure(rig: Rig, service: Service, headers: Record<string, string>): Promise<Round> {
  const wrk = async (connections: number, seconds: number): Promise<[number, number, number]> => {
    const flags = Object.entries(headers).flatMap(([name, value]) => ["-H", `${name}: ${value}`]);
    flags.push("-t1", `-c${connections}`, `-d${seconds}s`, "--timeout", "30s", "-s", rig.path("post.lua"));
    const output = await run("wrk", [...flags, service.url + CHAT_PATH]);
    const [requests = 0, duration = 0, latency = 0, errors] =
      /^result\t(.*)/m.exec(output)?.[1]?.split("\t").map(Number) ?? [];
    if (errors !== 0 || requests === 0) throw new CliError(`Requests failed, so the figures would mislead:\n${output}`);
    return [requests, duration / 1e6, latency / 1000];
  };
  const [, , latencyMs] = await wrk(1, 1);
  const cpuBefore = service.cpuMs();
  const [requests, seconds] = await wrk(CONNECTIONS, 3);
  const cpuMs = service.cpuMs() - cpuBefore;
  // The requests that wrk abandoned must not run on into the next contestant's turn.
  await service.answers(CHAT_PATH, { method: "POST", headers, body: chatBody() });
  return { perSecond: requests / seconds, cpuMicroseconds: cpuMs * 1000 / requests, latencyMs };
}

function report(rounds: Record<Name, Round[]>, services: Record<Name, Service>): Report {
  const all = (name: Name, figure: keyof Round): number[] => rounds[name].map((round) => round[figure]);
  const addedMs = (name: Name): number => median(all(name, "latencyMs")) - median(all("direct", "latencyMs"));
  const atLeast = (times: number, peer: Name): Target => {
    const ratio = median(all("proxy", "perSecond")) / median(all(peer, "perSecond"));
    return { goal: `At least ${times}× ${LABELS[peer]}`, measured: `${fixed(ratio, 2)}×`, met: ratio >= times };
  };
  return {
    title: `Requests a second at ${CONNECTIONS} connections`,
    table: [
      ["Through", "Requests a second", "CPU a request, µs", "Added at the median, ms", "Peak memory, MB"],
      ...NAMES.map((name) => [
        LABELS[name],
        summarise(all(name, "perSecond"), 0),
        fixed(median(all(name, "cpuMicroseconds"))),
        name === "direct" ? "" : fixed(addedMs(name), 3),
        fixed(services[name].memoryMb("peak")),
      ]),
    ],
    targets: [atLeast(0.25, "nginx"), atLeast(3, "portkey"), atLeast(20, "litellm"), {
      goal: "Under 0.5 ms added at the median",
      measured: `${fixed(addedMs("proxy"), 3)} ms`,
      met: addedMs("proxy") < 0.5,
    }],
  };
}
