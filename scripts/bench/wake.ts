import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { CliError } from "../../lib/base/errors.ts";
import { shellQuote } from "../../lib/base/quoting.ts";
import { TOKEN } from "./client.ts";
import {
  deploy,
  type Deployment,
  NO_RELEASE,
  RELEASE,
  releaseCheckout,
  type Scene,
  startScene,
  testSupport,
} from "./deployments.ts";
import { type Report, type Section, under } from "./section.ts";
import { fixed, interleave, median, summarise } from "./statistics.ts";

const MAX_OWN_MS = 3000;
const POLL_MS = 20;

interface Engine {
  label: string;
  model: string;
  /** How many later starts to time in each case. */
  rounds: number;
  /** For the command line. */
  env?: object;
  /** For the container that fetches the weights. */
  internet?: object;
  /** Writes an executable `vllm` into the folder. */
  install(folder: string): Promise<unknown>;
}

/** The parts of the time from a request to its first token. */
interface Start {
  beforeMs: number;
  vllmMs: number;
  afterMs: number;
}

/** A request at a sleeping deployment. The stand-in engine is enough to show our own share of the wait. */
export const standIn: Section = {
  name: "wake",
  async run() {
    const { installFakeVllm } = await testSupport<{ installFakeVllm(folder: string, settings: object): Promise<void> }>(
      "engine.ts",
    );
    // A start that takes no time would end before anything had begun to wait for it.
    const install = (folder: string): Promise<void> => installFakeVllm(folder, { loadMs: 2000 });
    return await compare({ label: "the stand-in engine", model: "Qwen/Qwen3-8B", rounds: 3, install });
  },
};

export const real: Section = {
  name: "wake-vllm",
  async run() {
    const { installRealVllm: install, onlineEnv, realInternet, REAL_MODEL: model } = await testSupport<
      { installRealVllm: Engine["install"]; onlineEnv(): object; realInternet(): object; REAL_MODEL: string }
    >("real_vllm.ts");
    const online = { env: onlineEnv(), internet: realInternet() };
    return await compare({ label: "vLLM on the CPU", model, rounds: 1, ...online, install });
  },
};

async function compare({ label, model, rounds, env, internet, install }: Engine): Promise<Report> {
  const checkout = releaseCheckout();
  await using scene = await startScene({ engine: false, env });
  const { modal, user: { home } } = scene;
  if (internet) modal.internet = internet;
  // No GPU comes yet, so the first start is left to a request.
  const ours = await deploy(scene, "ours", [model, "--no-wait"]);
  const release = checkout ? await deploy(scene, "release", [model, "--no-wait"], checkout) : undefined;
  // The weights are fetched once, on a CPU, as a part of deploying.
  while (modal.all("sb").some(({ task }) => !task.finishedAt)) await sleep(POLL_MS);
  const sleepAll = (): Promise<unknown> =>
    Promise.all([ours, release].map((each) => each && modal.scaleToZero(each.app)));
  await sleepAll();
  await install(join(home, "engine"));
  modal.useEngine(await noteLaunches(scene, join(home, "engine", "vllm")));

  const cold = async (deployment: Deployment): Promise<Start> => {
    await sleepAll();
    return await timeStart(scene, deployment, model);
  };
  const withGateUp = async (): Promise<Start> => {
    await sleepAll();
    while ((await (await fetch(`${ours.url}/health`)).json()).status !== "asleep") await sleep(POLL_MS);
    return await timeStart(scene, ours, model);
  };
  const starts: Record<string, Start[]> = {
    "First start": [await cold(ours)],
    ...release && { [`${RELEASE}: first start`]: [await cold(release)] },
    ...await interleave<string, Start>(rounds, {
      "Later start": () => cold(ours),
      "Later start, with the gate awake": withGateUp,
      ...release && { [`${RELEASE}: later start`]: () => cold(release) },
    }),
  };
  return { ...report(label, starts), note: release ? undefined : `The release is left out, as ${NO_RELEASE}.` };
}

/** Wraps `vllm`, so that its start is timed from outside, and alike for any version of m-gpux. Gives the new folder. */
async function noteLaunches(scene: Scene, vllm: string): Promise<string> {
  const folder = join(scene.user.home, "timed");
  const note = `[ "$1" = serve ] && echo "$(date +%s%3N) $*" > ${shellQuote(launchFile(scene))}`;
  await Deno.mkdir(folder);
  await Deno.writeTextFile(join(folder, "vllm"), `#!/bin/sh\n${note}\nexec ${shellQuote(vllm)} "$@"\n`, {
    mode: 0o755,
  });
  return folder;
}

function launchFile({ user }: Scene): string {
  return join(user.home, "launch");
}

async function timeStart(scene: Scene, deployment: Deployment, model: string): Promise<Start> {
  await Deno.writeTextFile(launchFile(scene), "");
  const askedAt = Date.now();
  let hasFailed = false;
  const token = firstToken(deployment, model);
  token.catch(() => hasFailed = true);
  for (; !hasFailed; await sleep(POLL_MS)) {
    const [, launched, port] = /^(\d+) .*--port[ =](\d+)\s/s.exec(await Deno.readTextFile(launchFile(scene))) ?? [];
    const response = port && await fetch(`http://127.0.0.1:${port}/health`).catch(() => {});
    if (!response) continue;
    await response.bytes();
    if (!response.ok) continue;
    const [launchedAt, readyAt] = [Number(launched), Date.now()];
    return { beforeMs: launchedAt - askedAt, vllmMs: readyAt - launchedAt, afterMs: await token - readyAt };
  }
  throw await token;
}

/** When the first token came. Unlike `node:http`, `fetch` follows Modal's redirect of a request that has to wait. */
async function firstToken({ url, headers }: Deployment, model: string): Promise<number> {
  const body = JSON.stringify({ model, prompt: "The sky is", max_tokens: 4, stream: true });
  const response = await fetch(`${url}/v1/completions`, { method: "POST", headers, body });
  let text = "";
  let tokenAt: number | undefined;
  for await (const chunk of response.body?.pipeThrough(new TextDecoderStream()) ?? []) {
    if (TOKEN.test(text += chunk)) tokenAt ??= Date.now();
  }
  if (tokenAt && text.includes("[DONE]")) return tokenAt;
  throw new CliError(`A request at a sleeping deployment failed with status ${response.status}: ${text}`);
}

function report(label: string, starts: Record<string, Start[]>): Report {
  const own = (starts: Start[]): number[] => starts.map(({ beforeMs, afterMs }) => beforeMs + afterMs);
  const cases = Object.entries(starts);
  return {
    title: `From a request at a sleeping deployment to its first token, with ${label}`,
    table: [
      ["Start", "In all, ms", "Before vLLM, ms", "vLLM's start, ms", "After it, ms", "Our share, ms"],
      ...cases.map(([name, starts]) => [
        name,
        fixed(median(starts.map(({ beforeMs, vllmMs, afterMs }) => beforeMs + vllmMs + afterMs))),
        ...(["beforeMs", "vllmMs", "afterMs"] as const).map((part) => fixed(median(starts.map((each) => each[part])))),
        starts.length > 1 ? summarise(own(starts), 0) : fixed(median(own(starts))),
      ]),
    ],
    targets: cases.filter(([name]) => !name.startsWith(RELEASE))
      .map(([name, starts]) => under(`${name}: our share`, median(own(starts)), MAX_OWN_MS, "ms")),
  };
}
