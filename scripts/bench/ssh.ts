import { randomBytes } from "node:crypto";
import { dirname, join } from "node:path";
import { CliError } from "../../lib/base/errors.ts";
import { commandValue } from "../../lib/hub/ssh/openssh.ts";
import type { Section } from "./section.ts";
import { fixed, interleave, median, summarise } from "./statistics.ts";
import { newUser } from "./user.ts";

const LATENCY_MS = 50;
const ROUNDS = 5;
const KEYSTROKES = 20;
const MEGABYTES = 20;
const MAX_ECHO_RATIO = 1.5;

interface Measure {
  loginMs: number;
  echoMs: number;
  upRate: number;
  downRate: number;
}

/** Whether SSH over Modal's exec is quick enough for an editor. Both contestants reach the same session's sshd. */
export const section: Section = {
  name: "ssh",
  async run() {
    await using user = await newUser({ accounts: 1, latencyMs: LATENCY_MS });
    const cwd = join(user.home, "project");
    await Deno.mkdir(cwd);
    const options = { cwd, env: user.env, clearEnv: true };
    async function output(program: string, ...args: string[]): Promise<string> {
      const { success, stdout, stderr } = await new Deno.Command(program, { ...options, args }).output();
      if (success) return new TextDecoder().decode(stdout);
      throw new CliError(`${program} ${args.join(" ")} failed:\n${new TextDecoder().decode(stderr)}`);
    }

    await output(user.mgpux, "hub", "shell", "--gpu", "none", "--detach", "--yes");
    const { host, configFile } = JSON.parse(await output(user.mgpux, "hub", "ssh", "--print-config", "--json"));
    const [sshd = "", shell = ""] = (await output("ssh", "-F", configFile, host, "command -v sshd; echo $SHELL")).split(
      "\n",
    );
    const straight = `ProxyCommand=${commandValue([sshd, "-i", "-f", join(dirname(shell), "sshd_config")])}`;
    const file = join(cwd, "sent.bin");
    await Deno.writeFile(file, randomBytes(MEGABYTES * 1e6));

    async function measure(...settings: string[]): Promise<Measure> {
      const args = ["-F", configFile, ...settings];
      const loginMs = await timed(() => output("ssh", ...args, host, "true"));
      const rate = async (from: string, to: string): Promise<number> =>
        MEGABYTES * 1000 / await timed(() => output("scp", ...args, from, to));
      const cat = new Deno.Command("ssh", {
        ...options,
        args: [...args, host, "cat"],
        stdin: "piped",
        stdout: "piped",
      });
      return {
        loginMs,
        echoMs: await echoTime(cat.spawn()),
        upRate: await rate(file, `${host}:sent.bin`),
        downRate: await rate(`${host}:sent.bin`, join(cwd, "fetched.bin")),
      };
    }
    const { direct, carried } = await interleave(ROUNDS, {
      direct: () => measure("-o", straight),
      carried: () => measure(),
    });

    const row = (name: string, key: keyof Measure, digits: number): string[] => [
      name,
      ...[direct, carried].map((runs) => summarise(runs.map((run) => run[key]), digits)),
    ];
    const [least, echo] = [direct, carried].map((runs) => median(runs.map(({ echoMs }) => echoMs))) as [number, number];
    const ratio = echo / (least + LATENCY_MS);
    return {
      title: "SSH",
      table: [
        ["What", "Straight to sshd, no delay", `Through exec, at ${LATENCY_MS} ms a call`],
        row("Logging in, ms", "loginMs", 0),
        row("A keystroke's echo, ms", "echoMs", 1),
        row(`\`scp\` of ${MEGABYTES} MB up, with its login, MB/s`, "upRate", 1),
        row(`\`scp\` of ${MEGABYTES} MB down, with its login, MB/s`, "downRate", 1),
      ],
      targets: [{
        goal: `An echo at most ${MAX_ECHO_RATIO}× the straight one plus one call's delay`,
        measured: `${fixed(ratio, 2)}×`,
        met: ratio <= MAX_ECHO_RATIO,
      }],
    };
  },
};

async function timed(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

/** The median time in which `cat` gives a byte back. */
async function echoTime(cat: Deno.ChildProcess): Promise<number> {
  const [writer, reader] = [cat.stdin.getWriter(), cat.stdout.getReader()];
  const times: number[] = [];
  for (let count = 0; count <= KEYSTROKES; count++) {
    times.push(
      await timed(async () => {
        await writer.write(new Uint8Array([97]));
        if ((await reader.read()).done) throw new CliError("The connection closed");
      }),
    );
  }
  await Promise.all([writer.close(), reader.cancel(), cat.status]);
  // The first one waited for the login.
  return median(times.slice(1));
}
