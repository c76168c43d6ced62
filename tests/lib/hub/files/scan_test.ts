import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { generateKeyPairSync } from "node:crypto";
import { join } from "node:path";
import * as fc from "fast-check";
import { leftOutOf } from "../../../../lib/hub/files/left_out.ts";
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
  assert.deepEqual(await uploaded({ ".mgpuxignore": "!.git\n!.venv" }, [...left, ...secret, ...kept]), kept);
});

/** Scans, then adds every line that is suggested to .mgpuxignore, and scans again. */
async function followAdvice(user) {
  const before = await scanFolder(user.cwd);
  const leftOut = leftOutOf(before);
  await user.write(".mgpuxignore", leftOut.map(({ line }) => `${line}\n`).join(""));
  const paths = ({ files }) => files.map(({ path }) => path).filter((path) => !/ignore$/.test(path));
  const gained = paths(await scanFolder(user.cwd)).filter((path) => !paths(before).includes(path));
  return { before, sent: paths(before), leftOut, gained };
}

Deno.test("credentials are known by place or by content, and travel only when they are named", async () => {
  await using user = await newUser();
  const key = generateKeyPairSync("ed25519").privateKey.export({ type: "pkcs8", format: "pem" });
  const secrets = {
    ".aws/credentials": "x",
    ".kube/config": "x",
    ".pypirc": "x",
    "deploy": key,
    "gcp/project-1.json": JSON.stringify({ type: "service_account", private_key: key }),
    "id_rsa": "x",
    "notepad [1].txt": Buffer.from(`\ufeff${key.replaceAll("\n", "\r\n")}`, "utf16le"),
    "sub/.docker/config.json": "x",
    "sub/kaggle.json": "x",
  };
  const plain = {
    "README.md": `Your key starts with ${key.split("\n")[0]}. ${"Keep it to yourself. ".repeat(5)}`,
    "config.json": "{}",
    "id_rsa.pub": "x",
    "tokenizer/token": "x",
  };
  for (const [name, content] of Object.entries({ ...secrets, ...plain })) await user.write(name, content);
  await user.write(".env/pyvenv.cfg", "");
  await user.write(".mgpuxignore", "!*\n!*.json\n!sub/\n!/elsewhere/id_rsa\n");
  const { sent, gained } = await followAdvice(user);
  assert.deepEqual([sent, gained], [Object.keys(plain), Object.keys(secrets)]);

  await user.write(".aws/config", "");
  await user.write(".mgpuxignore", "!.aws/config\n");
  assert.deepEqual((await followAdvice(user)).sent, [".aws/config", ...Object.keys(plain)]);
});

Deno.test("what git tracks is sent, and ignored inputs are named with a line that really sends them", async () => {
  await using user = await newUser();
  const tracked = ["cfg.json", "data/README", "node_modules/patched.js"];
  const inputs = [
    "data/a.bin",
    "shards/0.bin",
    "shards/1.bin",
    "shards/2.bin",
    "shards/3.bin",
    "train.bin",
    "w/x/y.bin",
  ];
  for (const name of [...tracked, ...inputs, "run.log", "wandb/x.json", "node_modules/x.js"]) {
    await user.write(name, "12");
  }
  await user.write(".gitignore", "*.bin\n*.json\n*.log\ndata/\nw/\nwandb\nout/\n");
  for (const name of ["out", "deep/er"]) await Deno.mkdir(join(user.cwd, name), { recursive: true });
  for (const args of [["init"], ["add", "-f", ...tracked]]) {
    assert.equal((await user.spawn(["git", ...args]).finished).code, 0);
  }

  const { before, sent, leftOut, gained } = await followAdvice(user);
  assert.deepEqual([sent, before.emptyFolders, gained], [tracked, ["deep/er/", "out/", "shards/"], inputs]);
  assert.deepEqual(leftOut.map(({ path, bytes }) => [path, bytes]), [
    ["shards/*.bin", 8],
    ["data/a.bin", 2],
    ["train.bin", 2],
    ["w/", 2],
  ]);
  await user.write(".mgpuxignore", "cfg.json\ndata\n");
  assert.deepEqual((await followAdvice(user)).sent, ["node_modules/patched.js"]);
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
  await assert.rejects(scanFolder(user.cwd, { maxFiles: 1 }), /more than 1 files/);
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
