import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { CliError } from "../../lib/base/errors.ts";
import { hashFile } from "../../lib/hub/files/hash.ts";
import { ROOT } from "../release/script.ts";
import type { Section } from "./section.ts";
import { fixed } from "./statistics.ts";
import { newUser, type User } from "./user.ts";

const MAX_GROWTH = 1.25;

/** Whether the memory of `storage put` and `get` stays flat as a file grows tenfold. */
export const section: Section = {
  name: "storage",
  async run() {
    await using user = await newUser({ accounts: 1, latencyMs: 0 });
    const [small, large] = [await peaks(user, 100), await peaks(user, 1000)];
    const verbs = ["put", "get"] as const;
    const growth = verbs.map((verb) => large[verb] / small[verb]);
    return {
      title: "`storage` with one large file: peak memory",
      table: [
        ["Command", "With 100 MB, MiB", "With 1 GB, MiB"],
        ...verbs.map((verb) => [`\`storage ${verb}\``, fixed(small[verb]), fixed(large[verb])]),
      ],
      targets: [{
        goal: `Peak memory with 1 GB at most ${MAX_GROWTH}× that with 100 MB, each way`,
        measured: growth.map((ratio) => `${fixed(ratio, 2)}×`).join(", "),
        met: growth.every((ratio) => ratio <= MAX_GROWTH),
      }],
    };
  },
};

async function peaks({ home, mgpux, time }: User, megabytes: number): Promise<{ put: number; get: number }> {
  const [sent, fetched] = [join(home, `sent-${megabytes}`), join(home, `fetched-${megabytes}`)];
  for (let written = 0; written < megabytes; written++) await Deno.writeFile(sent, randomBytes(1e6), { append: true });

  async function peak(...args: string[]): Promise<number> {
    const result = join(home, "peak");
    const wrapper = ["python3", join(ROOT, "scripts", "bench", "peak_memory.py"), result, home];
    await time([...wrapper, mgpux, "storage", ...args], /Copied 1 file/);
    return Number(await Deno.readTextFile(result));
  }
  const put = await peak("put", sent, `data/${megabytes}`);
  const get = await peak("get", `data/${megabytes}`, fetched);
  if (await hashFile(sent) !== await hashFile(fetched)) throw new CliError("The file came back changed");
  return { put, get };
}
