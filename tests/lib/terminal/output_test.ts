import assert from "node:assert/strict";
import * as fc from "fast-check";
import { formatBytes, formatCount, formatElapsed, formatUsd } from "../../../lib/base/format.ts";
import { redact, shellQuote } from "../../../lib/base/quoting.ts";
import { browserCommand } from "../../../lib/terminal/browser.ts";
import { editorCommand } from "../../../lib/terminal/editor.ts";
import { highlight } from "../../../lib/terminal/highlight.ts";
import { createStyle } from "../../../lib/terminal/style.ts";
import { renderTable } from "../../../lib/terminal/table.ts";
import { harmless, stripColour, widthOf } from "../../../lib/terminal/text.ts";

const COLUMNS = [{ title: "Name", cell: ([name]) => name }, {
  title: "Cost",
  cell: ([, cost]) => cost,
  align: "right",
}];
const table = (width, rows) => renderTable({ style: createStyle(false), width }, COLUMNS, rows);

Deno.test("a table aligns wide characters, and cuts text but never figures", () => {
  const rows = [["実験", "$1.00"], ["a-very-long-application", "$1,234.00"]];
  assert.equal(table(20, rows), "NAME            COST\n実験           $1.00\na-very-l…  $1,234.00");
  assert.match(table(Infinity, rows), /a-very-long-application/);
});

Deno.test("spare columns go, in their order, before a name is cut", () => {
  const column = (title, spare) => ({ title, spare, cell: () => title });
  const columns = [column("the-name"), column("late", 2), column("early", 1)];
  const row = (width) => renderTable({ style: createStyle(false), width }, columns, [{}]).split("\n")[1];
  assert.deepEqual([21, 20, 13, 7].map(row), ["the-name  late  early", "the-name  late", "the-name", "the-na…"]);
});

Deno.test("a table fits the width whatever is in it", async () => {
  const check = (names, width) => {
    const lines = table(width, names.map((name) => [name, "$5.00"])).split("\n");
    assert.ok(lines.every((line) => widthOf(line) <= width));
  };
  const name = fc.string({ unit: fc.constantFrom("a", " ", "語", "🙂", "é", "\n"), maxLength: 60, size: "max" });
  await fc.assert(fc.property(fc.array(name), fc.integer({ min: 14, max: 80 }), check), { seed: 4 });
});

Deno.test("text from elsewhere cannot steer the terminal or show a secret", () => {
  assert.equal(harmless("a\x1b]0;title\x07\x1b[2J\x1b[31mb\r\n"), "a�]0;title��[2J\x1b[31mb\n");
  assert.equal(redact(`as-${"x".repeat(22)} sk-mgpux-${"0".repeat(48)} as-is`), "as-*** sk-mgpux-*** as-is");
});

Deno.test("a quoted word reaches a shell's program unchanged", async () => {
  const words = ["plain", "", "two words", "it's", '"$(id)" `id` *;&|', "line\nbreak", "~", "名前"];
  const script = `printf '%s\\0' ${words.map(shellQuote).join(" ")}`;
  const { stdout } = await new Deno.Command("sh", { args: ["-c", script] }).output();
  assert.deepEqual(new TextDecoder().decode(stdout).split("\0").slice(0, -1), words);
});

Deno.test("highlighting adds colour and changes nothing else", () => {
  const source = `# <b> &amp; it's\nname = "a<b>&'c'"\nsize = 12\n`;
  for (const language of ["toml", "python"]) {
    const coloured = highlight(source, language, createStyle(true));
    assert.notEqual(coloured, source);
    assert.equal(stripColour(coloured), source);
  }
});

Deno.test("figures are formatted for reading", () => {
  assert.deepEqual([0, 0.001, 1234.5, -3].map(formatUsd), ["$0.00", "<$0.01", "$1,234.50", "-$3.00"]);
  assert.deepEqual([0, 1023, 1536, 2 ** 30].map(formatBytes), ["0 B", "1023 B", "1.5 KiB", "1.0 GiB"]);
  assert.deepEqual([0, 59.6, 12_025].map(formatElapsed), ["0s", "1m", "3h 20m"]);
  assert.equal(formatCount(1234567), "1,234,567");
});

Deno.test("each system opens a page without a shell reading the address", () => {
  const url = "https://example.test/?a=1&b=2";
  assert.deepEqual(browserCommand("windows", {}, url), ["rundll32", "url.dll,FileProtocolHandler", url]);
  assert.deepEqual(browserCommand("darwin", {}, url), ["open", url]);
  assert.deepEqual(browserCommand("linux", { DISPLAY: ":0" }, url), ["xdg-open", url]);
  assert.equal(browserCommand("linux", {}, url), undefined);
  assert.equal(browserCommand("darwin", {}, "file:///etc/hosts"), undefined);
});

Deno.test("each system has an editor, and a path with spaces stays one argument", () => {
  assert.equal(editorCommand("windows", undefined, "C:\\A B\\p.toml").at(-1), '"notepad "C:\\A B\\p.toml""');
  assert.deepEqual(editorCommand("darwin", "code --wait", "/a b").slice(2), ['code --wait "$1"', "sh", "/a b"]);
});
