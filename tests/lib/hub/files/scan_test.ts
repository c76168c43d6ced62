import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import * as fc from "fast-check";
import { defaultVolumeName } from "../../../../lib/hub/files/names.ts";
import { scanFolder } from "../../../../lib/hub/files/scan.ts";
import { newUser } from "../../../support/cli.ts";

/** Writes `files`, and empty ones at `names`, then lists what would be uploaded from `from`. */
async function uploaded(files, names, from = ".") {
  await using user = await newUser();
  for (const [name, content] of [...Object.entries(files), ...names.map((name) => [name, ""])]) {
    await user.write(name, content);
  }
  return (await scanFolder(join(user.cwd, from))).files.map(({ path }) => path).filter((path) => !/ignore$/.test(path));
}

Deno.test("version control, virtual environments and credentials stay at home", async () => {
  const left = [".git/config", ".venv/x", "any/pyvenv.cfg", "any/lib/x.py", "c/conda-meta/x", "c/y", "__pycache__/x"];
  const secret = [".env", ".env.local", "deep/.ENV", "prod.env", ".modal.toml", ".ssh/id"];
  const kept = [".env.example", "env/settings.py", "environment.yml"];
  assert.deepEqual(await uploaded({ ".mgpuxignore": "!.env" }, [...left, ...secret, ...kept]), kept);
});

Deno.test("ignore files work as in git, at every depth", async () => {
  const rules = {
    ".gitignore": "*.log\n/top\nbuild/\n\\#hash\n",
    "a [1]/.gitignore": "!keep.log\n/here\nany\nx/y\n",
  };
  const kept = ["X2.LOG", "a [1]/b/here", "a [1]/b/x/y", "a [1]/build", "a [1]/keep.log", "a [1]/top", "any"];
  const left = ["x.log", "top", "build/f", "#hash", "a [1]/x.log", "a [1]/here", "a [1]/b/any", "a [1]/x/y"];
  assert.deepEqual(await uploaded(rules, [...kept, ...left]), kept);
});

Deno.test(".mgpuxignore leaves out more, and brings back what git ignores", async () => {
  const rules = { ".gitignore": "data/\n", ".mgpuxignore": "!data/\nvideos\n" };
  assert.deepEqual(await uploaded(rules, ["data/deep/x.csv", "videos/x"]), ["data/deep/x.csv"]);
});

Deno.test("a subfolder follows its repository's rules, unless they leave it out altogether", async () => {
  const rules = { ".git/info/exclude": "*.tmp\n", ".gitignore": "*.log\n/a/b/out\nscratch\n" };
  assert.deepEqual(await uploaded(rules, ["a/b/x.log", "a/b/x.tmp", "a/b/out/x", "a/b/x.py"], "a/b"), ["x.py"]);
  assert.deepEqual(await uploaded(rules, ["scratch/x.py"], "scratch"), ["x.py"]);
});

Deno.test("an ignore file reads the same however it was saved", async () => {
  const text = "\ufeffdonnées/  \r\n*.log\r\n";
  for (const bytes of [Buffer.from(text), Buffer.from(text, "utf16le")]) {
    assert.deepEqual(await uploaded({ ".gitignore": bytes }, ["données/x", "x.log", "x.py"]), ["x.py"]);
  }
  await assert.rejects(uploaded({ ".gitignore": Buffer.from("données", "latin1") }, []), /line 1 is not valid UTF-8/);
});

Deno.test("no ignore file breaks the listing, or reaches above its folder", async () => {
  await using user = await newUser();
  for (const name of ["a", "sub/a"]) await user.write(name, "");
  const pieces = fc.constantFrom(..."*?[]!\\/-#(a. \n", "**", "..");
  await fc.assert(
    fc.asyncProperty(fc.array(pieces, { maxLength: 12 }), async (parts) => {
      await user.write("sub/.gitignore", parts.join(""));
      assert.equal((await scanFolder(user.cwd)).files[0].path, "a");
    }),
    { seed: 4, numRuns: 400 },
  );
});

Deno.test("links are named and not followed, and too many files are refused", async () => {
  await using user = await newUser();
  await Deno.symlink(user.home, join(user.cwd, "loop"));
  for (const name of ["a", "b"]) await user.write(name, "12");
  const { bytes, skipped } = await scanFolder(user.cwd);
  assert.deepEqual([bytes, skipped], [4, [{ path: "loop", reason: "it is a link" }]]);
  await assert.rejects(scanFolder(user.cwd, 1), /more than 1 files/);
});

Deno.test("every folder has a volume name that Modal takes, and namesakes do not share one", async () => {
  assert.notEqual(defaultVolumeName("/a/project"), defaultVolumeName("/b/project"));
  assert.match(defaultVolumeName("/a/Thèse (v2)"), /^m-gpux-files-these-v2-[\da-f]{8}$/);
  await fc.assert(
    fc.property(
      fc.string({ unit: "grapheme", maxLength: 200 }),
      (name) => /^[\w-]{1,63}$/.test(defaultVolumeName(name)),
    ),
    { seed: 4 },
  );
});
