import { join } from "node:path";
import xterm from "@xterm/headless";
import { testPython } from "./python.ts";
import { eventually } from "./wait.ts";

export const KEYS = {
  enter: "\r",
  up: "\x1b[A",
  down: "\x1b[B",
  left: "\x1b[D",
  space: " ",
  ctrlC: "\x03",
  ctrlD: "\x04",
};

/**
 * Runs m-gpux (or `options.command`) as `user` on a real pseudo-terminal, and shows its output on an emulated screen.
 * Options: `columns`, `rows`, `env`, `cwd`.
 */
export async function inTerminal(user, args, { columns = 100, rows = 40, command = user.cli, env, cwd } = {}) {
  const relay = [(await testPython()).python, join(import.meta.dirname, "pty_relay.py"), `${columns}`, `${rows}`];
  const process = user.spawn([...relay, ...command, ...args], { env: { TERM: "xterm-256color", ...env }, cwd });
  const emulator = new xterm.Terminal({ cols: columns, rows, scrollback: 5000, allowProposedApi: true });
  const order = (message) => process.write(`${JSON.stringify(message)}\n`);
  let shown = 0;

  const terminal = {
    emulator,

    /** Everything printed so far, with its escape codes. */
    get raw() {
      return process.stdout;
    },

    /** What the user sees, with what has scrolled off above it. Lines that the terminal wrapped are joined. */
    async screen() {
      const fresh = process.stdout.slice(shown);
      shown += fresh.length;
      await new Promise((resolve) => emulator.write(fresh, resolve));
      const buffer = emulator.buffer.active;
      const lines = Array.from({ length: buffer.length }, (_, row) => buffer.getLine(row));
      return lines.map((line) => (line.isWrapped ? "" : "\n") + line.translateToString(true)).join("").trim();
    },

    /** Waits until the screen matches, and returns the match. */
    waitFor(pattern, options) {
      let last = "";
      const what = () => `${pattern} on this screen:\n${last}`;
      return eventually(async () => (last = await terminal.screen()).match(pattern), { what, ...options });
    },

    type: (keys) => order({ keys }),
    kill: (signal) => order({ signal }),

    /** Waits for a question to be the open one, then types. */
    async answer(question, keys = KEYS.enter) {
      await terminal.waitFor(new RegExp(`[◆▲] +[^\n]*(?:${question.source})`));
      const before = process.stdout.length;
      await terminal.type(keys);
      await eventually(() => /[◇■▲]/.test(process.stdout.slice(before)), { what: `the answer to ${question}` });
    },

    async resize(columns, rows) {
      await terminal.screen();
      emulator.resize(columns, rows);
      await order({ size: [columns, rows] });
    },

    /** Waits for the end. `cooked` tells whether echo and line editing were left on. */
    async finish() {
      const { code, stderr } = await process.finished;
      return { code, screen: await terminal.screen(), ...JSON.parse(stderr) };
    },
  };
  return terminal;
}
