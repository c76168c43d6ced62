import assert from "node:assert/strict";
import { widthOf } from "../../lib/terminal/text.ts";
import { eventually } from "./wait.ts";

/** Waits for a live view to fill the terminal as it is sized now, and returns its lines. */
export function fittedScreen(terminal) {
  let lines = [];
  return eventually(async () => {
    await terminal.screen();
    const { buffer: { active }, rows, cols } = terminal.emulator;
    lines = Array.from({ length: rows }, (_, row) => active.getLine(row).translateToString(true, 0, cols));
    const fits = lines.every((line) => widthOf(line.trimEnd()) < cols);
    return active.type === "alternate" && fits && /q to quit *$/.test(lines.at(-1)) && lines;
  }, { what: () => `a view that fits:\n${lines.join("\n")}` });
}

/** Waits for a live view to end with `code`, checks that the terminal is as it was before, and returns its text. */
export async function assertRestored(terminal, code) {
  const result = await terminal.finish();
  const { raw, emulator } = terminal;
  assert.equal(result.code, code, result.screen);
  assert.ok(result.cooked, "echo and line editing are back on");
  assert.equal(emulator.buffer.active.type, "normal");
  assert.ok(emulator.modes.wraparoundMode, "long lines wrap again");
  assert.ok(raw.lastIndexOf("\x1b[?25h") > raw.lastIndexOf("\x1b[?25l"), "the cursor is shown");
  return result.screen;
}
