import { join } from "node:path";
import { installed } from "./peers.ts";
import type { Section, Target } from "./section.ts";
import { fixed, interleave, median, summarise } from "./statistics.ts";
import { newUser } from "./user.ts";

const PYTHON_MGPUX = "3.0.0";
const MODAL = "1.5.4";
const WARM_UP_ROUNDS = 2;
const ROUNDS = 40;

const EMPTY = "An empty Deno program";
const OURS = { help: "`m-gpux --help`", list: "`m-gpux account list`" };

/** From start to exit, for the two commands that should feel instant. */
export const section: Section = {
  name: "startup",
  async run() {
    const peers = await installPeers();
    await using user = await newUser({ accounts: 3, latencyMs: 0 });
    const empty = join(user.home, "empty.js");
    await Deno.writeTextFile(empty, "");

    const contestants: Record<string, () => Promise<number>> = {
      [EMPTY]: () => user.time([Deno.execPath(), "run", "--no-config", empty], /^$/),
      [OURS.help]: () => user.time([user.mgpux, "--help"], /USAGE/),
      [OURS.list]: () => user.time([user.mgpux, "account", "list"], /team-3/),
      [`Python m-gpux ${PYTHON_MGPUX}, \`--help\``]: () => user.time([peers.mgpux, "--help"], /Usage/),
      [`Python m-gpux ${PYTHON_MGPUX}, \`account list\``]: () => user.time([peers.mgpux, "account", "list"], /team-3/),
      [`Modal ${MODAL}, \`--help\``]: () => user.time([peers.modal, "--help"], /Usage/),
      [`Modal ${MODAL}, \`profile list\``]: () => user.time([peers.modal, "profile", "list"], /team-3/),
    };
    await interleave(WARM_UP_ROUNDS, contestants);
    const times = await interleave(ROUNDS, contestants);

    const medianOf = (name: string): number => median(times[name] ?? []);
    // The peers' listings also call Modal, and ours does not. So both of ours are held against their quickest command.
    const quickestPeer = Math.min(...Object.keys(times).filter((name) => /^(Python|Modal)/.test(name)).map(medianOf));
    return {
      title: "Start-up",
      table: [
        ["What", "Time, ms", "× empty Deno"],
        ...Object.entries(times).map(([name, ms]) => [name, summarise(ms), fixed(median(ms) / medianOf(EMPTY), 2)]),
      ],
      targets: Object.values(OURS).flatMap((name) => targets(name, medianOf(name), medianOf(EMPTY), quickestPeer)),
    };
  },
};

function targets(name: string, ms: number, emptyMs: number, peerMs: number): Target[] {
  return [
    { goal: `${name}: at most 2× empty Deno`, measured: `${fixed(ms / emptyMs, 2)}×`, met: ms <= 2 * emptyMs },
    { goal: `${name}: at least 3× faster than both`, measured: `${fixed(peerMs / ms, 1)}×`, met: 3 * ms <= peerMs },
  ];
}

async function installPeers(): Promise<{ mgpux: string; modal: string }> {
  const folder = await installed(`m-gpux-${PYTHON_MGPUX}-modal-${MODAL}`, (folder) => [
    ["python3", "-m", "venv", folder],
    [join(folder, "bin", "pip"), "install", "--quiet", `m-gpux==${PYTHON_MGPUX}`, `modal==${MODAL}`],
  ]);
  return { mgpux: join(folder, "bin", "m-gpux"), modal: join(folder, "bin", "modal") };
}
