import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import * as fc from "fast-check";
import { nameProblem } from "../../../../lib/hub/files/landing.ts";
import { pullFiles } from "../../../../lib/hub/files/pull.ts";
import { planPush, sendFiles } from "../../../../lib/hub/files/push.ts";
import { dropOldCopies, stampOf } from "../../../../lib/hub/files/replaced.ts";
import { scanFolder } from "../../../../lib/hub/files/scan.ts";
import { openWorkspace, remoteOf } from "../../../../lib/hub/files/workspace.ts";
import { ensureVolume } from "../../../../lib/modal/volumes.ts";
import { newUser } from "../../../support/cli.ts";
import { startModal, Status } from "../../../support/modal/mod.ts";

/** A folder and its volume, each with `write`, `read` and `path`. */
async function newPair({ version } = {}) {
  const [modal, user] = [await startModal(), await newUser()];
  const client = await modal.connect();
  const remote = side(modal.addVolume("files", { version }).path);
  const open = async () => openWorkspace(client, user.mgpuxHome, user.cwd, await ensureVolume(client, "files"));
  return {
    modal,
    user,
    remote,
    open,
    local: side(user.cwd),
    pull: async (options) => pullFiles(await open(), options),
    async push(options) {
      const workspace = await open();
      const { files } = await scanFolder(user.cwd);
      const { send, conflicts, ...rest } = await planPush(workspace, files, await remoteOf(workspace).list());
      await sendFiles(workspace, send, options);
      await workspace.synced.save();
      return { sent: send.map(({ path }) => path), conflicts: conflicts.map(({ path }) => path), ...rest };
    },
    [Symbol.asyncDispose]: () => Promise.all([modal.close(), user[Symbol.asyncDispose]()]),
  };
}

function side(root) {
  const path = (name) => join(root, name);
  return {
    path,
    read: (name) => existsSync(path(name)) ? Deno.readTextFileSync(path(name)) : null,
    write(name, text) {
      Deno.mkdirSync(dirname(path(name)), { recursive: true });
      if (text === null) Deno.removeSync(path(name));
      else Deno.writeFileSync(path(name), new TextEncoder().encode(text));
    },
  };
}

/** Each row: the local and the remote content after both were "base", then what each side has afterwards. */
const AFTER_PUSH = [
  ["base", "base", "base"],
  ["mine", "base", "mine"],
  ["base", "them", "them"],
  ["mine", "them", "them"],
  ["mine", "longer", "longer"],
  ["both", "both", "both"],
  ["base", null, "base"],
  [null, "base", "base"],
];
const AFTER_PULL = [
  ["base", "base", "base"],
  ["mine", "base", "mine"],
  ["base", "them", "them"],
  ["mine", "them", "mine"],
  ["both", "both", "both"],
  ["base", null, "base"],
  [null, "base", null],
  [null, "them", "them"],
];

/** Every file is rewritten, mostly at the same size, so that neither times nor sizes give the answer. */
async function diverge({ local, remote, push }, rows) {
  for (const [mine, theirs] of rows) local.write(`${mine}-${theirs}`, "base");
  await push();
  for (const [mine, theirs] of rows) {
    local.write(`${mine}-${theirs}`, mine);
    remote.write(`${mine}-${theirs}`, theirs);
  }
}

Deno.test("a launch sends what changed only here, and never replaces remote work", async () => {
  await using pair = await newPair();
  await diverge(pair, AFTER_PUSH);
  const { sent, conflicts } = await pair.push();
  assert.deepEqual(AFTER_PUSH.map(([a, b]) => [a, b, pair.remote.read(`${a}-${b}`)]), AFTER_PUSH);
  assert.deepEqual([sent, conflicts], [["base-null", "mine-base"], ["mine-longer", "mine-them"]]);
  assert.deepEqual((await pair.push()).sent, []);

  for (const name of ["mine-base", "base-them"]) Deno.chmodSync(pair.local.path(name), 0o755);
  assert.deepEqual((await pair.push()).sent, ["mine-base"]);
  assert.equal(Deno.statSync(pair.remote.path("mine-base")).mode & 0o777, 0o755);
});

Deno.test("a pull brings what changed only there, and never replaces local work", async () => {
  await using pair = await newPair({ version: 2 });
  await diverge(pair, AFTER_PULL);
  Deno.chmodSync(pair.local.path("base-them"), 0o640);
  assert.deepEqual((await pair.pull()).conflicts, ["mine-them"]);
  assert.deepEqual(AFTER_PULL.map(([a, b]) => [a, b, pair.local.read(`${a}-${b}`)]), AFTER_PULL);
  assert.equal(Deno.statSync(pair.local.path("base-them")).mode & 0o777, 0o640);

  await pair.pull({ overwrite: true, paths: ["mine-them", "mine-base", "null-base"] });
  assert.deepEqual(["mine-them", "mine-base", "null-base"].map(pair.local.read), ["them", "mine", "base"]);
  const downloads = pair.modal.requests("VolumeGetFile2").length;
  assert.deepEqual(await pair.pull(), { written: [], conflicts: [], skipped: [] });
  assert.equal(pair.modal.requests("VolumeGetFile2").length, downloads);
  assert.deepEqual((await pair.push()).sent, ["base-null", "mine-base"]);
});

Deno.test("a pull keeps what it replaces, out of git's sight and of the next upload", async () => {
  await using pair = await newPair();
  await diverge(pair, [["base", "ha"], ["mine", "them"]]);
  const { replaced } = await pair.pull({ overwrite: true });
  assert.deepEqual(replaced.paths, ["base-ha", "mine-them"]);
  assert.deepEqual(replaced.paths.map((path) => pair.local.read(`${replaced.keptIn}/${path}`)), ["base", "mine"]);
  assert.deepEqual([pair.local.read("base-ha"), pair.local.read(".m-gpux/replaced/.gitignore")], ["ha", "*\n"]);
  assert.deepEqual((await pair.push()).sent, []);

  Deno.removeSync(pair.local.path(".m-gpux"), { recursive: true });
  pair.local.write(".m-gpux", "in the way");
  pair.remote.write("base-ha", "h");
  assert.deepEqual([(await pair.pull()).skipped[0].path, pair.local.read("base-ha")], ["base-ha", "ha"]);
});

Deno.test("kept files go when they are too old or too large, but never those of the last pulls", async () => {
  await using user = await newUser();
  const now = new Date();
  const path = (days) => join(user.cwd, ".m-gpux/replaced", stampOf(new Date(now - days * 86_400_000)), "a/model.pt");
  const ages = [1, 2, 3, 4, 20];
  async function leftBy(kept) {
    for (const days of ages) await user.write(path(days), "1234");
    await dropOldCopies(user.cwd, now, kept);
    return ages.filter((days) => existsSync(path(days)));
  }
  assert.deepEqual(await leftBy({ pulls: 1, days: 14, bytes: 99 }), [1, 2, 3, 4]);
  assert.deepEqual(await leftBy({ pulls: 1, days: 30, bytes: 12 }), [1, 2, 3]);
  assert.deepEqual(await leftBy({ pulls: 2, days: 0, bytes: 0 }), [1, 2]);
});

Deno.test("a file that is edited here while its pull is deciding is not replaced", async () => {
  await using pair = await newPair();
  await diverge(pair, [["base", "them"]]);
  const workspace = await pair.open();
  // The record is consulted between reading the local file and replacing it: the last moment for an edit.
  const { synced } = workspace;
  const get = synced.get.bind(synced);
  const onProgress = () => synced.get = (path) => (pair.local.write(path, "edited"), get(path));
  assert.deepEqual((await pullFiles(workspace, { onProgress })).conflicts, ["base-them"]);
  assert.equal(pair.local.read("base-them"), "edited");
});

Deno.test("with a damaged record, equal files agree and others conflict", async () => {
  await using pair = await newPair();
  await diverge(pair, [["base", "base"], ["base", "them"], ["mine", "base"]]);
  const folder = join(pair.user.mgpuxHome, "workspaces");
  const synced = join(folder, [...Deno.readDirSync(folder)].find(({ name }) => name.endsWith(".json")).name);
  for (const damage of ['{"version":1,"fi', "null", '{"files":[null,7,{"path":1}]}']) {
    Deno.writeTextFileSync(synced, damage);
    const { sent, conflicts } = await pair.push();
    assert.deepEqual([sent, conflicts], [[], ["base-them", "mine-base"]]);
  }
  assert.deepEqual((await pair.pull()).conflicts, ["base-them", "mine-base"]);
  Deno.writeTextFileSync(synced, '{"version":2}');
  await assert.rejects(pair.push(), /a newer m-gpux wrote it/);
});

Deno.test("a file that a running session changes within the second of its upload is not lost", async () => {
  await using pair = await newPair();
  pair.local.write("log", "base");
  await pair.push({ shared: true });
  const { mtime } = Deno.statSync(pair.remote.path("log"));
  pair.remote.write("log", "them");
  Deno.utimeSync(pair.remote.path("log"), mtime, mtime);
  pair.local.write("log", "mine");
  assert.deepEqual((await pair.push()).conflicts, ["log"]);
});

Deno.test("names with spaces, quotes and other scripts travel both ways", async () => {
  await using pair = await newPair();
  const names = [
    "a b/ c .txt",
    `it's "x"`,
    "$(x) `y` *?[",
    "-rf",
    "back\\slash",
    "line\nbreak",
    "ملف/数据/🙂",
    "__proto__",
  ];
  for (const name of names) pair.local.write(name, name);
  pair.local.write("empty", "");
  await pair.push();
  assert.deepEqual([...names, "empty"].map(pair.remote.read), [...names, ""]);
  for (const name of [...names, "empty"]) pair.remote.write(`out/${name}`, pair.remote.read(name));
  await pair.pull();
  assert.deepEqual([...names, "empty"].map((name) => pair.local.read(`out/${name}`)), [...names, ""]);
});

Deno.test("a pull writes nothing outside its folder, through a link, or into .git", async () => {
  await using pair = await newPair();
  const { modal, local, remote, user } = pair;
  const outside = side(join(user.home, "outside"));
  outside.write("kept", "kept");
  Deno.symlinkSync(outside.path(""), local.path("folder-link"));
  Deno.symlinkSync(outside.path("kept"), local.path("file-link"));
  Deno.symlinkSync(outside.path("kept"), remote.path("remote-link"));
  local.write("taken", "a file");
  const unwanted = [".git/hooks/pre-commit", ".GIT/config", ".env", "env/pyvenv.cfg", "env/lib/x.py"];
  for (const name of ["folder-link/new", "file-link", "taken/x", "fine", ...unwanted]) remote.write(name, "remote");

  const { written, skipped } = await pair.pull({ overwrite: true });
  assert.deepEqual(written.map(({ path }) => path), ["fine"]);
  assert.deepEqual(skipped.map(({ path }) => path), ["file-link", "folder-link/new", "remote-link", "taken/x"]);
  assert.deepEqual((await pair.push()).blocked, ["taken"]);

  const paths = ["../outside/kept", "a/../../outside/new", "./x", "a//b"];
  modal.handle({ VolumeListFiles: () => [{ entries: paths.map((path) => ({ path, type: 1, size: 1, mtime: 1 })) }] });
  assert.deepEqual((await pair.pull()).skipped.map(({ path }) => path), paths);
  assert.deepEqual([outside.read("kept"), outside.read("new")], ["kept", null]);
});

Deno.test("a download that breaks off leaves the old file, and no draft", async () => {
  await using pair = await newPair();
  await diverge(pair, [["base", "them"]]);
  pair.modal.route("block", () => new Response("th"));
  await assert.rejects(pair.pull(), /2 of its 4 bytes arrived/);
  assert.deepEqual([...Deno.readDirSync(pair.user.cwd)].map(({ name }) => name), ["base-them"]);
  assert.equal(pair.local.read("base-them"), "base");
  await assert.rejects(pair.pull({ paths: ["missing"] }), /the volume has no such path/);

  pair.local.write("new", "new");
  pair.modal.fault({ rpc: "VolumePutFiles", code: Status.PERMISSION_DENIED, times: 1 });
  await assert.rejects(pair.push(), /Cannot write to the volume/);
  assert.deepEqual((await pair.push()).sent, ["new"]);
});

Deno.test("no name that is allowed resolves outside the folder, on any system", async () => {
  const { posix, win32 } = await import("node:path");
  const pieces = fc.constantFrom("..", ".", "/", "\\", "a", "C:", " ", "\0", "nul", "é");
  await fc.assert(
    fc.property(fc.array(pieces, { maxLength: 8 }).map((parts) => parts.join("")), (path) => {
      if (!nameProblem(path, "linux")) assert.equal(posix.resolve("/top", path), `/top/${path}`);
      if (nameProblem(path, "windows")) return;
      assert.equal(win32.resolve("D:\\top", path), `D:\\top\\${path.replaceAll("/", "\\")}`);
    }),
    { seed: 4, numRuns: 3000 },
  );
  for (const path of ["a/NUL.txt", "a:stream", "dot.", "GIT~1/config"]) assert.ok(nameProblem(path, "windows"), path);
  assert.ok(nameProblem(".g\u200cit/config", "darwin"));
});
