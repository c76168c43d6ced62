import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { dataMounts, parseData } from "../../lib/hub/plan/data.ts";
import { listVolumes } from "../../lib/modal/volumes.ts";
import { newHub } from "../support/hub.ts";
import { eventually } from "../support/wait.ts";

Deno.test("data is put on a volume, used by a session, fetched, and removed once nothing uses it", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  await user.write("../set/a/x.txt", "12345");
  await user.write("../set/.env", "KEY=1");
  const put = await user.ok(["storage", "put", "../set", "corpus/v1"]);
  assert.match(put.stderr, /Made the volume "corpus"[^]*Copied 1 file, 5 B, to corpus\/v1[^]*v1\/\.env/);

  await user.write("job.py", "import sys, shutil, os, time\nshutil.copy(*sys.argv[1:3])\ntime.sleep(600)");
  const typo = await user.run(["hub", "run", "job.py", "--yes", "--data", "corpsu:/data"]);
  assert.match(typo.stderr, /Cannot mount "corpsu"/);
  assert.deepEqual(modal.all("ap"), []);
  const mounts = ["--data", "corpus:/data", "--data", "runs:/runs/:rw"];
  const { app, sandbox } = await hub.detach("run", "job.py", ...mounts, "--", "/data/v1/a/x.txt", "/runs/out.txt");
  const readOnly = sandbox.volumes.filter((mount) => mount.readOnly).map(({ mountPath }) => mountPath);
  assert.deepEqual(readOnly, ["/data"]);

  const refused = await user.run(["storage", "remove", "corpus/v1", "--yes"]);
  assert.match(refused.stderr, new RegExp(`in use by ${app}[^]*m-gpux stop`));
  assert.equal(refused.code, 1);
  await eventually(() => existsSync(join(modal.find("vo", "runs").path, "out.txt")));
  await modal.stopApp(sandbox.app);
  await user.ok(["storage", "get", "runs/out.txt"]);
  assert.equal(await user.read("out.txt"), "12345");

  const unasked = await user.run(["storage", "remove", "corpus"]);
  assert.match(unasked.stderr, /deletes 1 file, 5 B:\s+v1\/a\/x\.txt[^]*lost for good[^]*--yes/);
  assert.ok(modal.find("vo", "corpus"));
  await user.ok(["storage", "remove", "corpus", "--yes"]);
  assert.equal(modal.find("vo", "corpus"), undefined);
});

Deno.test("volumes are listed with their sizes, down to each cached model, which can be removed by its name", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  const cache = join(modal.addVolume("m-gpux-hf-cache").path, "hub");
  await user.write(join(cache, "models--Qwen--Qwen3-8B/blobs/1"), "x".repeat(2048));
  await Deno.symlink("blobs/1", join(cache, "models--Qwen--Qwen3-8B/weights"));
  await user.write(join(cache, "models--gpt2/blobs/1"), "x");
  const { id } = modal.addVolume("locked", { version: 2 });
  modal.fault({ code: 7, when: ({ request }) => request.volumeId === id });

  const { stdout, code } = await user.run(["storage", "list"]);
  assert.match(
    stdout,
    /locked +unknown\nm-gpux-hf-cache +2\.0 KiB +2 .*Hugging Face.*\n {2}Qwen\/Qwen3-8B +2\.0 KiB +1 /,
  );
  assert.equal(code, 1);
  await user.ok(["storage", "remove", "m-gpux-hf-cache/Qwen/Qwen3-8B", "--yes"]);
  const { json } = await user.ok(["storage", "list", "m-gpux-hf-cache/hub", "--json"]);
  assert.deepEqual(json.map(({ name, type, bytes }) => [name, type, bytes]), [["models--gpt2", "directory", 1]]);
  assert.match((await user.run(["storage", "get", "lockde"])).stderr, /no volume "lockde"[^]*Did you mean `locked`/);

  for (let n = 0; n < 200; n++) modal.addVolume(`v${n}`);
  assert.equal(new Set((await listVolumes(await modal.connect())).map(({ name }) => name)).size, 202);
});

Deno.test("a copy that could not deliver a file fails, so that a script does not go on to delete it", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  const { path } = modal.addVolume("runs");
  await user.write(join(path, "out/best.pt"), "weights");
  await user.write("out/best.pt/notes", "a folder of that name");
  for (const args of [["get", "runs/out", "out"], ["put", "out", "runs/out"]]) {
    const { code, json } = await user.run(["storage", ...args, "--json"]);
    assert.deepEqual([code, json.copied, json.skipped.length, json.missed], [1, 0, 1, 1], args[0]);
  }

  const rewrite = ({ rpc }) =>
    void (rpc === "VolumeGetFile2" && Deno.writeTextFileSync(join(path, "out/best.pt"), "x"));
  modal.fault({ when: rewrite });
  const { code, stderr } = await user.run(["storage", "get", "runs/out/best.pt"]);
  assert.match(stderr, /changed on the volume meanwhile/);
  assert.equal(code, 1);
});

Deno.test("a mount that would hide something, or that Modal would refuse, is refused at home", () => {
  assert.equal(parseData(" a:/data//b/:ro "), "a:/data/b");
  for (
    const text of ["a", "a:", "a:data", "a:/data:x", "a/b:/data", "a:/", "a:/usr/x", "a:/root", "a:/x/../workspace/y"]
  ) {
    assert.throws(() => parseData(text), { exitCode: 2 }, text);
  }
  for (const data of [["a:/x", "a:/y"], ["a:/x", "b:/x/y"], ["own:/x"], ["m-gpux-hf-cache:/x"]]) {
    assert.throws(() => dataMounts(data, "own"), /Cannot mount/);
  }
});
