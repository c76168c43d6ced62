import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import manifest from "../deno.json" with { type: "json" };
import { COMMAND_PAGES, commandPages } from "../scripts/docs.ts";
import { ROOT } from "./support/cli.ts";
import { checkCommandLine } from "./support/command_line.ts";

const manual = readdirSync(join(ROOT, "docs"), { recursive: true }).filter((name) => name.endsWith(".md"))
  .map((name) => `docs/${name}`);
const pages = ["README.md", ...manual].map((path) => ({ path, text: Deno.readTextFileSync(join(ROOT, path)) }));
const everything = pages.map(({ text }) => text).join("\n");

Deno.test("every command line in the manual is one that m-gpux accepts", async () => {
  let calls = 0;
  for (const [, block] of everything.matchAll(/^```(?:sh|console)\n([^]*?)^```/gm)) {
    for (const line of block.replaceAll("\\\n", " ").split("\n")) {
      calls += await checkCommandLine(line.replace(/^\$ /, ""));
    }
  }
  assert.ok(calls > 30);
});

Deno.test("the command pages are what `deno task docs` writes now", async () => {
  const written = pages.filter(({ path }) => path.startsWith(`${COMMAND_PAGES}/`));
  const current = await commandPages();
  assert.deepEqual(written.map(({ path }) => path).sort(), [...current.keys()].sort());
  for (const { path, text } of written) {
    assert.ok(text === current.get(path), `${path} is out of date: run \`deno task docs\``);
  }
});

Deno.test("the manual names only tasks that exist", () => {
  for (const [, task] of everything.matchAll(/deno(?:@[\d.]+)? task (?:-q )?([\w:-]+)/g)) {
    assert.ok(task in manifest.tasks, task);
  }
});

Deno.test("every link in the manual leads somewhere, and the README links to every page", async () => {
  for (const { path, text } of pages) {
    for (const [, file, anchor] of text.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)) {
      const target = await Deno.readTextFile(file ? join(ROOT, dirname(path), file) : join(ROOT, path));
      const anchors = [...target.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
        title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-")
      );
      assert.ok(!anchor || anchors.includes(anchor), `${path} links to ${file}#${anchor}`);
    }
  }
  for (const path of manual) assert.ok(pages[0].text.includes(`](${path}`), `the README does not link to ${path}`);
});
