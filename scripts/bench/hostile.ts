import { Buffer } from "node:buffer";
import { request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { CliError } from "../../lib/base/errors.ts";
import { CONTAINER_V8_FLAGS } from "../../lib/serve/deploy/files.ts";
import { DEFAULT_LIMITS } from "../../proxy/formats/config.ts";
import { run } from "../release/script.ts";
import type { Service } from "./processes.ts";
import { CHAT_PATH, HEADERS, Rig } from "./rig.ts";
import { type Section, under } from "./section.ts";
import { fixed } from "./statistics.ts";

const SIZE = 57 * 2 ** 20;
const MAX_HEALTH_MS = 250;
const MAX_ADDED_MB = 120;
const { maxBodyValues, maxBodyContainers, maxInflight } = DEFAULT_LIMITS;

interface Case {
  label: string;
  /** The JSON of the member `messages`. */
  messages(): string;
  status: number;
  clients?: number;
  /** Whether the proxy runs with the memory setting that it has on Modal. */
  isOnModal?: boolean;
}

const list = (item: string, count: number): string => `[${`${item},`.repeat(count)}${item}]`;
const text = (unit: string, bytes: number): string => `"${unit.repeat(bytes / unit.length)}"`;

const CROWD = { messages: () => text("a", 2 ** 23), status: 200, clients: maxInflight };

const CASES: Case[] = [
  { label: "57 MiB of text", messages: () => text("a", SIZE), status: 200 },
  { label: "57 MiB of escapes", messages: () => text("\\n", SIZE), status: 200 },
  { label: "Objects, just under the limit", messages: () => list("{}", maxBodyContainers - 9), status: 200 },
  { label: "Numbers, just under the limit", messages: () => list("0", maxBodyValues - 9), status: 200 },
  {
    label: "Escaped names, just under the limit",
    messages: () => `{${'"\\u0075rl":"",'.repeat(maxBodyValues - 9)}"":0}`,
    status: 200,
  },
  { label: "57 MiB of `[{},{},…]`", messages: () => list("{}", SIZE / 3), status: 413 },
  { label: "57 MiB of `[[[…`", messages: () => "[".repeat(SIZE), status: 413 },
  { label: "20 lists of numbers at once", messages: () => list("0", maxBodyValues - 9), status: 200, clients: 20 },
  { label: `${maxInflight} of 8 MiB at once`, ...CROWD },
  { label: "The same, with a gate's memory setting", ...CROWD, isOnModal: true },
];

interface Result {
  answerMs: number;
  healthMs: number;
  addedMb: number;
}

/** Bodies that are made to cost the proxy time or memory, while another client asks for `/health`. */
export const section: Section = {
  name: "hostile",
  async run() {
    await using rig = await Rig.create();
    const engine = await rig.startEngine();
    const results: Result[] = [];
    for (const each of CASES) results.push(await measure(rig, engine, each));
    return {
      title: "Hostile bodies",
      table: [
        ["Body", "Status", "Answered in, ms", "Slowest `/health`, ms", "Memory added, MB"],
        ...CASES.map(({ label, status }, index) => [
          label,
          String(status),
          ...Object.values(results[index] ?? {}).map((figure) => fixed(figure)),
        ]),
      ],
      targets: [
        under("The slowest `/health`", Math.max(...results.map(({ healthMs }) => healthMs)), MAX_HEALTH_MS, "ms"),
        under("Memory added, with a gate's setting", results.at(-1)?.addedMb ?? NaN, MAX_ADDED_MB, "MB"),
      ],
    };
  },
};

/** Each case has a new proxy, so that it cannot reuse the memory of another. */
async function measure(rig: Rig, engine: Service, each: Case): Promise<Result> {
  const { label, messages, status, clients = 1, isOnModal } = each;
  const body = Buffer.from(`{"messages":${messages()}}`, "latin1");
  const env = isOnModal ? { DENO_V8_FLAGS: CONTAINER_V8_FLAGS.replace("--v8-flags=", "") } : undefined;
  await using proxy = await rig.startProxy({ upstream: engine.url }, {}, env).answers("/health");
  const idleMb = proxy.memoryMb("peak");
  const startedAt = performance.now();
  let answerMs = 0;
  const answers = Promise.all(Array.from({ length: clients }, () => send(proxy.url, body)))
    .finally(() => answerMs = performance.now() - startedAt);

  let healthMs = 0;
  const watch = async (): Promise<void> => {
    for (; answerMs === 0; await sleep(10)) {
      // curl keeps its own time. This process is busy sending, and would count that against the proxy.
      const flags = ["-sf", "--noproxy", "*", "-o", "/dev/null", "-w", "%{time_total}"];
      healthMs = Math.max(healthMs, 1000 * Number(await run("curl", [...flags, `${proxy.url}/health`])));
    }
  };
  const [statuses] = await Promise.all([answers, watch()]);
  if (statuses.some((each) => each !== status)) throw new CliError(`${label} was answered with ${statuses.join(", ")}`);
  return { answerMs, healthMs, addedMb: proxy.memoryMb("peak") - idleMb };
}

function send(url: string, body: Buffer): Promise<number | undefined> {
  return new Promise((resolve, reject) => {
    const sending = request(url + CHAT_PATH, { method: "POST", headers: HEADERS }, ({ statusCode }) => {
      resolve(statusCode);
      sending.destroy();
    });
    sending.on("error", reject).end(body);
  });
}
