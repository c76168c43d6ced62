import { join } from "node:path";
import { writeSmallFiles } from "./files.ts";
import type { Section } from "./section.ts";
import { fixed, interleave, median, summarise } from "./statistics.ts";
import { newUser, type User } from "./user.ts";

const ROUNDS = 7;
const MAX_SECONDS = 2;
const MIN_RATIO = 3;
const LAUNCH = ["hub", "run", "--yes", "--gpu", "none", "--no-pull"];

/** How soon a command starts after one edit: in a running session, and in a new one. Each has a folder of its own. */
export const section: Section = {
  name: "exec",
  async run() {
    await using user = await newUser({ accounts: 1, latencyMs: 0 });
    const [warm, cold] = [join(user.home, "warm"), join(user.home, "cold")];
    for (const folder of [warm, cold]) writeSmallFiles(folder);
    await runIn(user, warm, ["hub", "shell", "--yes", "--gpu", "none", "--detach"], /m-gpux-hub-warm/);
    const contestants = {
      exec: () => secondsToStart(user, warm, ["hub", "exec"]),
      launch: () => secondsToStart(user, cold, LAUNCH),
    };
    await interleave(1, contestants);
    const { exec, launch } = await interleave(ROUNDS, contestants);
    const ratio = median(launch) / median(exec);
    return {
      title: "`hub exec` with 10,000 files and one edit: seconds until the command starts",
      table: [["Way", "Seconds"], ["`hub exec`", summarise(exec, 2)], ["A new `hub run`", summarise(launch, 2)]],
      targets: [
        { goal: `Within ${MAX_SECONDS} s`, measured: `${fixed(median(exec), 2)} s`, met: median(exec) <= MAX_SECONDS },
        {
          goal: `At least ${MIN_RATIO}× sooner than a launch`,
          measured: `${fixed(ratio, 1)}×`,
          met: ratio >= MIN_RATIO,
        },
      ],
    };
  },
};

/** The stand-in runs the command on this machine, so a file that it touches tells when it started. */
async function secondsToStart(user: User, folder: string, verb: string[]): Promise<number> {
  const [edit, started] = [crypto.randomUUID(), join(user.home, "started")];
  await Deno.writeTextFile(join(folder, "job.sh"), `touch "$1"; echo ${edit}\n`);
  const before = Date.now();
  await runIn(user, folder, [...verb, "--", "sh", "job.sh", started], new RegExp(edit));
  return (Number((await Deno.stat(started)).mtime) - before) / 1000;
}

function runIn(user: User, folder: string, args: string[], expected: RegExp): Promise<number> {
  return user.time(["sh", "-c", 'cd "$0" && exec "$@"', folder, user.mgpux, ...args], expected);
}
