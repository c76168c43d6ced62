import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { CliError } from "../../lib/base/errors.ts";
import { hashFile } from "../../lib/hub/files/hash.ts";
import { ROOT } from "../release/script.ts";
import type { Section } from "./section.ts";
import { fixed } from "./statistics.ts";
import { newUser, type User } from "./user.ts";

const SMALL_FILES = 10_000;
const SMALL_BYTES = 1000;
const MEGABYTE = 1_000_000;
const LAUNCH = ["hub", "run", "job.sh", "--yes", "--gpu", "none", "--no-pull"];
const MAX_GROWTH = 1.25;

interface Measure {
  step: string;
  seconds: number;
  peakMib: number;
}

/** Whether memory stays flat as a file grows tenfold. The installed CLI moves real files to the stand-in and back. */
export const section: Section = {
  name: "files",
  async run() {
    await using user = await newUser({ accounts: 1, latencyMs: 0 });
    const small = await roundTrip(user, 100);
    const large = await roundTrip(user, 1000);
    const growth = large.map(({ peakMib }, index) => peakMib / (small[index]?.peakMib ?? NaN));
    const cells = ({ seconds, peakMib }: Measure): string => `${fixed(seconds, 1)} s, ${fixed(peakMib, 0)} MiB`;
    return {
      title: "`hub` with 10,000 small files and one large one: time and peak memory",
      table: [
        ["Step", "With 100 MB", "With 1 GB"],
        ...large.map((measure, index) => [measure.step, cells(small[index] ?? measure), cells(measure)]),
      ],
      targets: [{
        goal: `Peak memory with 1 GB at most ${MAX_GROWTH}× that with 100 MB, in each step`,
        measured: growth.map((ratio) => `${fixed(ratio, 2)}×`).join(", "),
        met: growth.every((ratio) => ratio <= MAX_GROWTH),
      }],
    };
  },
};

async function roundTrip(user: User, megabytes: number): Promise<Measure[]> {
  const folder = join(user.home, `project-${megabytes}`);
  const copy = `${folder}-copy`;
  await makeProject(folder, megabytes);

  async function measure(step: string, args: string[], expected: RegExp): Promise<Measure> {
    const result = join(user.home, "peak");
    const wrapper = ["python3", join(ROOT, "scripts", "bench", "peak_memory.py"), result, folder];
    const seconds = await user.time([...wrapper, user.mgpux, ...args], expected) / 1000;
    return { step, seconds, peakMib: Number(await Deno.readTextFile(result)) };
  }

  const measures = [
    await measure("First launch", LAUNCH, /Uploaded 10,002 files[^]*^ *10000$/m),
    await measure("Launch with nothing changed", LAUNCH, /Nothing to upload/),
    await measure("Pull into an empty folder", ["hub", "pull", "--to", copy], /Brought home 10,002 files/),
  ];
  if (await hashFile(join(copy, "large.bin")) !== await hashFile(join(folder, "large.bin"))) {
    throw new CliError("The large file came back changed");
  }
  for (const path of [folder, copy]) await Deno.remove(path, { recursive: true });
  return measures;
}

/** All content is random, since Modal is not sent what it already has. */
export function writeSmallFiles(folder: string): void {
  for (let index = 0; index < SMALL_FILES; index++) {
    const parent = join(folder, "data", String(index % 100));
    Deno.mkdirSync(parent, { recursive: true });
    Deno.writeFileSync(join(parent, `${index}.bin`), randomBytes(SMALL_BYTES));
  }
}

async function makeProject(folder: string, megabytes: number): Promise<void> {
  writeSmallFiles(folder);
  for (let written = 0; written < megabytes; written++) {
    await Deno.writeFile(join(folder, "large.bin"), randomBytes(MEGABYTE), { append: true });
  }
  await Deno.writeTextFile(join(folder, "job.sh"), "find data -type f | wc -l\n");
}
