import { join } from "node:path";
import { CliError } from "../../lib/base/errors.ts";
import { ROOT } from "../release/script.ts";
import { CHAT_PATH, chatBody, KEY, Rig } from "./rig.ts";
import type { Section } from "./section.ts";
import { fixed, interleave, median, summarise } from "./statistics.ts";
import { newUser, type User } from "./user.ts";

const ROUNDS = 3;
const RATE_ROWS = 12_000;
/** The engine runs so many requests at once, each for that long. Further ones queue, as in vLLM. */
const ENGINE = { seats: 100, replyMs: 200 };
const PLAIN_CONCURRENCY = 150;
const MIN_RATE = 0.95;
const MEMORY_ROWS = [10_000, 1_000_000];
const MAX_GROWTH = 2;

const FORMS = {
  "OpenAI's format": {
    file: "in.jsonl",
    flags: [],
    header: "",
    line: (row: number) => `{"custom_id":"row-${row}","url":"${CHAT_PATH}","body":${chatBody(`Question ${row}`)}}\n`,
  },
  "CSV with `--prompt`": {
    file: "in.csv",
    flags: ["--prompt", "Summarise: {text}"],
    header: "id,text\n",
    line: (row: number) => `${row},"Review ${row}, of a thing"\n`,
  },
};
type Form = typeof FORMS[keyof typeof FORMS];

/** Whole runs, from the start of each program to its exit, through the proxy to an engine of limited capacity. */
export const rate: Section = {
  name: "batch-rate",
  async run() {
    await using rig = await Rig.create();
    await using user = await newUser({ accounts: 1, latencyMs: 0 });
    const program = join(ROOT, "tests", "support", "engine", "seated.ts");
    const settings = [ENGINE.seats, ENGINE.replyMs].map(String);
    const engine = rig.start((port) => [Deno.execPath(), "run", "-A", program, String(port), ...settings]);
    await engine.answers("/v1/models");
    const { url } = await rig.startProxy({ upstream: engine.url }).answers("/health");
    const form = FORMS["OpenAI's format"];
    writeInput(user, form, RATE_ROWS);

    const plain = [Deno.execPath(), "run", "-A", "--no-config", join(ROOT, "scripts", "bench", "plain_client.js")];
    const rounds = await interleave(ROUNDS, {
      plain: () => rowsPerSecond(user, [...plain, url, KEY, form.file, "out", String(PLAIN_CONCURRENCY)], RATE_ROWS),
      batch: () => rowsPerSecond(user, batchCommand(user, url, form), RATE_ROWS),
    });
    const ratio = median(rounds.batch) / median(rounds.plain);
    return {
      title: `${fixed(RATE_ROWS)} rows on an engine that can answer ${ENGINE.seats * 1000 / ENGINE.replyMs} a second`,
      table: [
        ["Client", "Rows a second"],
        [`A plain client, ${PLAIN_CONCURRENCY} at once`, summarise(rounds.plain, 0)],
        ["`serve batch`", summarise(rounds.batch, 0)],
      ],
      targets: [{
        goal: `At least ${MIN_RATE}× the plain client`,
        measured: `${fixed(ratio, 3)}×`,
        met: ratio >= MIN_RATE,
      }],
    };
  },
};

/** Whole runs straight to the fastest engine, so that a million rows take minutes. */
export const memory: Section = {
  name: "batch-memory",
  async run() {
    await using rig = await Rig.create();
    await using user = await newUser({ accounts: 1, latencyMs: 0 });
    const { url } = await rig.startEngine();
    const result = join(user.home, "peak");
    const wrapper = ["python3", join(ROOT, "scripts", "bench", "peak_memory.py"), result, user.home];
    const measured: { name: string; peaks: number[] }[] = [];
    for (const [name, form] of Object.entries(FORMS)) {
      const peaks: number[] = [];
      for (const rows of MEMORY_ROWS) {
        writeInput(user, form, rows);
        await rowsPerSecond(user, [...wrapper, ...batchCommand(user, url, form)], rows);
        peaks.push(Number(await Deno.readTextFile(result)));
      }
      measured.push({ name, peaks });
    }
    const growth = measured.map(({ peaks: [few = NaN, many = NaN] }) => many / few);
    return {
      title: "`serve batch`: peak memory, MiB",
      table: [
        ["Input", ...MEMORY_ROWS.map((rows) => `${fixed(rows)} rows`)],
        ...measured.map(({ name, peaks }) => [name, ...peaks.map((peak) => fixed(peak))]),
      ],
      targets: [{
        goal: `A million rows take at most ${MAX_GROWTH}× the memory of ten thousand`,
        measured: growth.map((ratio) => `${fixed(ratio, 2)}×`).join(", "),
        met: growth.every((ratio) => ratio <= MAX_GROWTH),
      }],
    };
  },
};

function batchCommand({ mgpux }: User, url: string, { file, flags }: Form): string[] {
  return ["env", `MGPUX_API_KEY=${KEY}`, mgpux, "serve", "batch", file, "--out", "out", "--url", url, ...flags];
}

function writeInput({ home }: User, { file, header, line }: Form, rows: number): void {
  Deno.writeTextFileSync(join(home, file), header + Array.from({ length: rows }, (_, row) => line(row)).join(""));
}

/** Runs a command that writes the file `out`, and sees that it holds an answer for every row. */
async function rowsPerSecond(user: User, command: string[], rows: number): Promise<number> {
  const seconds = await user.time(command, /answered/) / 1000;
  const out = join(user.home, "out");
  const { stdout } = await new Deno.Command("grep", { args: ["-c", "stand-in engine", out] }).output();
  const answers = Number(new TextDecoder().decode(stdout));
  if (answers !== rows) throw new CliError(`${answers} of ${rows} rows were answered, so the figures would mislead`);
  await Deno.remove(out);
  return rows / seconds;
}
