import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import manifest from "../deno.json" with { type: "json" };
import { walk } from "../commands/framework/dispatch.ts";
import { root } from "../commands/index.ts";
import { ROOT } from "./support/cli.ts";
import { checkCommandLine } from "./support/command_line.ts";

const manual = [...Deno.readDirSync(join(ROOT, "docs"))].filter(({ isFile }) => isFile).map(({ name }) =>
  `docs/${name}`
);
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

Deno.test("the manual names every command, and only tasks that exist", () => {
  for (const [name, node] of walk(root)) {
    if (node.load) assert.ok(everything.includes(name.replace("m-gpux ", "")), `${name} is not in the manual`);
  }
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
