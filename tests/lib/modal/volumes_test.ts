import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { writeFiles } from "../../../lib/modal/volume_writes.ts";
import { ensureVolume, findVolume, listFiles, readBytes, readFile } from "../../../lib/modal/volumes.ts";
import { startModal } from "../../support/modal/mod.ts";

const MIB = 1024 * 1024;
const encode = (text) => new TextEncoder().encode(text);
const same = (a, b) => assert.equal(Buffer.compare(a, b), 0);

for (const version of [1, 2]) {
  Deno.test(`a v${version} volume`, async (t) => {
    await using server = await startModal();
    const modal = await server.connect();
    const stored = server.addVolume("data", { version });
    const volume = await ensureVolume(modal, "data");
    // Zeros end the first block and the file, and v2 does not send those.
    const large = Buffer.concat([randomBytes(7 * MIB), Buffer.alloc(MIB), randomBytes(MIB), Buffer.alloc(5)]);
    const largePath = join(server.root, "large");
    await Deno.writeFile(largePath, large);

    await t.step("gives back what was written, and progress adds up to its size", async () => {
      let progress = 0;
      await writeFiles(modal, volume, [
        { path: "a b/é'\".txt", source: encode("hello") },
        { path: "/a b/twin", source: encode("hello"), mode: 0o755 },
        { path: "empty", source: new Uint8Array() },
        { path: "large", source: largePath },
      ], { onProgress: (bytes) => progress += bytes });

      assert.equal(progress, large.length + 10);
      assert.equal((await Deno.stat(join(stored.path, "a b/twin"))).mode & 0o777, 0o755);
      same(await readBytes(modal, volume, "a b/é'\".txt", 5), encode("hello"));
      same(await readBytes(modal, volume, "empty", 0), encode(""));
      const blocks = await Array.fromAsync((await readFile(modal, volume, "large")).chunks);
      assert.ok(blocks.every(({ length }) => length < 8 * MIB), "a whole block was held in memory");
      same(Buffer.concat(blocks), large);
    });

    await t.step("is not sent content that it holds", async () => {
      const before = server.calls.length;
      await writeFiles(modal, volume, [{ path: "large", source: largePath }]);
      assert.deepEqual(
        server.calls.slice(before).map(({ rpc }) => rpc),
        version === 1 ? ["MountBatchedCheckExistence", "VolumePutFiles"] : ["VolumePutFiles2"],
      );
    });

    await t.step("lists folders, and a missing one as empty", async () => {
      const list = async (...args) => (await listFiles(modal, volume, ...args)).map((e) => `${e.type} ${e.path}`);
      assert.deepEqual(await list("/"), ["directory a b", "file empty", "file large"]);
      assert.equal((await list("/", { recursive: true })).length, 5);
      assert.deepEqual(await list("nowhere"), []);
    });

    await t.step("refuses to read past a limit", async () => {
      await assert.rejects(readBytes(modal, volume, "large", 100), /the limit is 100/);
    });
  });
}

Deno.test("a new volume is v1, and a mistyped environment is not taken for a missing volume", async () => {
  await using server = await startModal();
  const modal = await server.connect();
  assert.equal(await findVolume(modal, "data"), undefined);
  assert.equal((await ensureVolume(modal, "data")).version, 1);
  await assert.rejects(findVolume(modal.with({ environment: "mian" }), "data"), /Environment 'mian' not found/);
});

Deno.test("a very large file goes up in parts", async () => {
  await using server = await startModal();
  server.blobPartBytes = 2 * MIB;
  const modal = await server.connect();
  const source = randomBytes(5 * MIB);
  await writeFiles(modal, await ensureVolume(modal, "data"), [{ path: "model.bin", source }]);
  assert.equal(server.all("bl")[0].etags.length, 3);
  same(await Deno.readFile(join(server.find("vo", "data").path, "model.bin")), source);
});

Deno.test("storage that falters is tried again, and a short download is an error", async () => {
  await using server = await startModal();
  const modal = await server.connect();
  await Deno.writeTextFile(join(server.addVolume("data").path, "file"), "whole");
  const volume = await findVolume(modal, "data");
  const answers = [new Response("SlowDown", { status: 503 }), new Response("whole"), new Response("who")];
  server.route("block", () => answers.shift());
  same(await readBytes(modal, volume, "file", 5), encode("whole"));
  await assert.rejects(readBytes(modal, volume, "file", 5), /3 of its 5 bytes arrived/);
});

Deno.test("a download that breaks goes on from where it was", async () => {
  await using server = await startModal();
  const modal = await server.connect();
  await Deno.writeTextFile(join(server.addVolume("data").path, "file"), "whole");
  const broken = Promise.withResolvers();
  async function* breaking() {
    yield encode("wh");
    await broken.promise;
  }
  // Its length promises more than it gives.
  const short = new Response(ReadableStream.from(breaking()), { headers: { "content-length": "5" } });
  const answers = [short, new Response("whole")];
  server.route("block", () => answers.shift());

  const pieces = [];
  for await (const piece of (await readFile(modal, await findVolume(modal, "data"), "file")).chunks) {
    pieces.push(new TextDecoder().decode(piece));
    broken.resolve();
  }
  assert.deepEqual(pieces, ["wh", "ole"]);
});
