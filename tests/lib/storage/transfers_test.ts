import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { uploadFolder } from "../../../lib/modal/folder_upload.ts";
import { findVolume } from "../../../lib/modal/volumes.ts";
import { locate } from "../../../lib/storage/address.ts";
import { downloadFolder } from "../../../lib/storage/download.ts";
import { startModal } from "../../support/modal/mod.ts";

const MIB = 1024 * 1024;

async function scene(version = 1) {
  const server = await startModal();
  const modal = await server.connect();
  const [home, local] = [join(server.root, "home"), join(server.root, "local")];
  const stored = server.addVolume("data", { version });
  const volume = await findVolume(modal, "data");
  let clock = 1_700_000_000;
  const side = (root) => ({
    path: (path) => join(root, path),
    read: (path) => Deno.readTextFileSync(join(root, path)),
    write(path, content) {
      Deno.mkdirSync(dirname(join(root, path)), { recursive: true });
      Deno.writeFileSync(join(root, path), Buffer.from(content));
      Deno.utimeSync(join(root, path), ++clock, clock);
    },
  });
  return {
    server,
    home,
    here: side(local),
    there: side(join(stored.path, "set")),
    put: (options) => uploadFolder(modal, { local, volume, remote: "set" }, { home, ...options }),
    get: async ({ signal, ...options } = {}) =>
      downloadFolder(modal.with({ signal }), await locate(modal, { name: "data", path: "set" }), local, {
        home,
        ...options,
      }),
    [Symbol.asyncDispose]: () => server.close(),
  };
}

const counts = ({ copied, unchanged, conflicts }) => [copied, unchanged, conflicts];

for (const [verb, version] of [["put", 1], ["put", 2], ["get", 1]]) {
  Deno.test(`${verb} on a v${version} volume skips what is there, and replaces only its own copies`, async () => {
    await using it = await scene(version);
    const [from, to] = verb === "put" ? [it.here, it.there] : [it.there, it.here];
    for (const name of ["a b/é'.txt", "edited", "theirs", "twin"]) from.write(name, "one");
    from.write("empty", "");
    to.write("theirs", "two");
    to.write("twin", "one");
    let progress = 0;
    assert.deepEqual(counts(await it[verb]({ onProgress: (bytes) => progress += bytes })), [3, 1, ["set/theirs"]]);
    assert.deepEqual([to.read("a b/é'.txt"), to.read("theirs"), to.read("empty"), progress], ["one", "two", "", 6]);
    assert.deepEqual(counts(await it[verb]({ overwrite: true })), [1, 4, []]);

    const before = it.server.calls.length;
    assert.deepEqual(counts(await it[verb]()), [0, 5, []]);
    assert.deepEqual(it.server.calls.slice(before).filter(({ rpc }) => /Put|GetFile|Existence/.test(rpc)), []);

    from.write("edited", "new");
    to.write("twin", "own");
    assert.deepEqual(counts(await it[verb]()), [1, 3, ["set/twin"]]);
    assert.deepEqual([to.read("edited"), to.read("twin")], ["new", "own"]);

    for (const { name } of Deno.readDirSync(join(it.home, "transfers"))) {
      Deno.writeTextFileSync(join(it.home, "transfers", name), "{damaged");
    }
    assert.deepEqual(counts(await it[verb]()), [0, 4, ["set/twin"]]);
  });
}

Deno.test("an interrupted put sends no content twice, and downloads nothing to find that out", async () => {
  await using it = await scene();
  for (const name of ["a", "b"]) it.here.write(name, name);
  const lift = it.server.fault({ rpc: "VolumeListFiles", code: 3, when: () => existsSync(it.there.path("b")) });
  await assert.rejects(it.put(), /Injected/);
  lift();
  const before = it.server.calls.length;
  assert.deepEqual((await it.put()).conflicts, []);
  assert.deepEqual(it.server.calls.slice(before).filter(({ rpc }) => /MountPutFile|GetFile/.test(rpc)), []);
  assert.equal((await it.put()).unchanged, 2);
});

for (const changes of [false, true]) {
  Deno.test(`an interrupted get ${changes ? "starts again if the file has changed" : "goes on from its last byte"}`, async () => {
    await using it = await scene();
    let content = randomBytes(9 * MIB);
    it.there.write("big", content);
    const stop = new AbortController();
    let got = 0;
    await assert.rejects(it.get({ signal: stop.signal, onProgress: (bytes) => (got += bytes) > MIB && stop.abort() }));
    assert.equal(existsSync(it.here.path("big")), false);

    if (changes) it.there.write("big", content = randomBytes(9 * MIB));
    await it.get();
    assert.equal(it.server.requests("VolumeGetFile2").at(-1).start, changes ? 0 : got);
    assert.ok(content.equals(Deno.readFileSync(it.here.path("big"))));
    assert.deepEqual([...Deno.readDirSync(it.here.path(""))].map(({ name }) => name), ["big"]);
  });
}

Deno.test("a file that is saved here while it downloads is kept", async () => {
  await using it = await scene();
  it.there.write("notes", "theirs");
  assert.deepEqual(counts(await it.get({ onProgress: () => it.here.write("notes", "mine") })), [0, 0, ["set/notes"]]);
  assert.equal(it.here.read("notes"), "mine");
});

Deno.test("links: put sends the file behind one, and get writes through none", async () => {
  await using it = await scene();
  it.here.write("../outside/blob", "weights");
  it.here.write("secret", "x");
  for (const [name, target] of [["model", "../outside/blob"], ["dir", "../outside"], ["gone", "nowhere"]]) {
    Deno.symlinkSync(target, it.here.path(name));
  }
  const { skipped } = await it.put({ leaveOut: (name) => name === "secret" ? "private" : undefined });
  assert.deepEqual(skipped.map(({ path }) => path), ["set/dir", "set/gone", "set/secret"]);
  assert.equal(it.there.read("model"), "weights");

  it.there.write("dir/blob", "other");
  it.there.write("model", "other");
  assert.equal((await it.get({ overwrite: true })).skipped.length, 2);
  assert.equal(it.here.read("../outside/blob"), "weights");
});
