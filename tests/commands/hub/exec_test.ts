import assert from "node:assert/strict";
import { generateKeyPairSync, randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { newHub } from "../../support/hub.ts";
import { eventually } from "../../support/wait.ts";

const SAVES = `
import pathlib, sys, time
try:
    print("training")
    time.sleep(600)
except KeyboardInterrupt:
    pathlib.Path(sys.argv[1]).write_text("saved")
`;

Deno.test("hub exec sends edits, runs, brings results home, and leaves the session running", async (t) => {
  await using hub = await newHub();
  const { modal, user } = hub;
  const exec = (...words) => user.run(["hub", "exec", ...words]);
  await user.write("gone.py", "");
  await user.write("job.sh", "echo old\n");
  await user.write("saves.py", SAVES);
  const { sandbox } = await hub.detach("shell");

  await t.step("without the volume, whose changes a running session does not see", async () => {
    const calls = () =>
      ["VolumePutFiles", "VolumeListFiles", "VolumeGetFile2"].map((rpc) => modal.requests(rpc).length);
    const [before, data] = [calls(), randomBytes(3_000_000)];
    const lingers = "python -c 'import time; time.sleep(600)' &";
    await user.write("job.sh", `cp -r in/. out; chmod +x out/0; echo "$1"; echo warned >&2; ${lingers} exit 7\n`);
    await user.write("in/data é.bin", data);
    for (let n = 0; n < 20; n++) await user.write(`in/${n}`, "x".repeat(n));
    await Deno.remove(join(user.cwd, "gone.py"));
    await user.write("deploy", generateKeyPairSync("ed25519").privateKey.export({ type: "pkcs8", format: "pem" }));
    const { code, stdout, stderr } = await exec("--", "bash", "job.sh", "a  $b");
    assert.deepEqual([code, stdout], [7, "a  $b\n"], stderr);
    assert.match(stderr, /set aside[^]*gone\.py[^]*warned[^]*Brought home 21 files[^]*still running/);
    assert.ok(data.equals(await Deno.readFile(join(user.cwd, "out/data é.bin"))));
    assert.deepEqual([await user.read("out/19"), existsSync(hub.remote("gone.py"))], ["x".repeat(19), false]);
    assert.equal(Deno.statSync(join(user.cwd, "out/0")).mode & 0o100, 0o100);
    assert.match(stderr, /Held back as credentials:\n +deploy/);
    assert.deepEqual([calls(), existsSync(hub.remote("deploy"))], [before, false]);
  });

  await t.step("what was sent comes back only if the command changed it, even at the same size", async () => {
    await user.write("read.bin", randomBytes(500_000));
    await user.write("edited.txt", "before");
    const { code, stderr } = await exec("--", "sh", "-c", "printf after. > edited.txt");
    assert.deepEqual([code, await user.read("edited.txt")], [0, "after."], stderr);
    assert.match(stderr, /Fetching 1 file, 6 B/);
    assert.doesNotMatch((await exec("--", "true")).stderr, /Fetching/);
  });

  await t.step("with the conflicts of a launch", async () => {
    await Deno.writeTextFile(hub.remote("job.sh"), "echo theirs\n");
    await user.write("job.sh", "echo mine\n");
    assert.match((await exec("--", "bash", "job.sh")).stderr, /"job\.sh": it has changed both here and on the volume/);
    const { json, stderr } = await exec("--overwrite", "--json", "--", "bash", "job.sh");
    assert.deepEqual([json.exitCode, json.state, json.sent, json.pulled.written], [0, "running", ["job.sh"], []]);
    assert.match(stderr, /^mine$/m);
  });

  await t.step("but not from another folder", async () => {
    await user.write("../other/private.txt", "");
    const { code, stderr } = await user.run(["hub", "exec", "--yes", "--", "ls"], { cwd: join(user.home, "other") });
    assert.deepEqual([code, existsSync(hub.remote("private.txt"))], [1, false]);
    assert.match(stderr, /launched from another folder/);
  });

  await t.step("Ctrl-C ends only the command, which may save", async () => {
    const run = user.start(["hub", "exec", "--", "python", "saves.py", "first.ckpt"]);
    await run.waitFor(/training/);
    run.kill("SIGINT");
    assert.deepEqual([(await run.finished).code, existsSync(hub.remote("first.ckpt"))], [130, true]);
    assert.equal(sandbox.task.finishedAt, 0);
    await eventually(() => sandbox.task.container.processCount === 1, { what: "its connections to close" });
  });

  await t.step("Ctrl-C ends an upload, and nothing is run", async () => {
    await user.write("large.bin", randomBytes(20_000_000));
    const lift = modal.fault({ rpc: "TaskExecStdinWrite", latencyMs: 300 });
    const writes = () => modal.requests("TaskExecStdinWrite").filter(({ data }) => data.length > 1e6).length;
    const before = writes();
    const run = user.start(["hub", "exec", "--", "touch", "ran"]);
    await eventually(() => writes() > before);
    run.kill("SIGINT");
    const { code } = await run.finished;
    lift();
    await Deno.remove(join(user.cwd, "large.bin"));
    assert.deepEqual([code, existsSync(hub.remote("large.bin")), existsSync(hub.remote("ran"))], [130, false, false]);
  });

  await t.step("the session's end lets it save, and its files still come home", async () => {
    const run = user.start(["hub", "exec", "--", "python", "saves.py", "last.ckpt"]);
    await run.waitFor(/training/);
    await modal.preempt(sandbox);
    const { code, stderr } = await run.finished;
    assert.deepEqual([code, await user.read("last.ckpt")], [1, "saved"]);
    assert.match(stderr, /cut short.*was preempted/);
    assert.doesNotMatch(stderr, /still running/);
    assert.match((await exec("--", "ls")).stderr, /No session is running/);
  });
});

/** Stands for uv in a session: it prints the packages that it is asked for, and then does what `then` says. */
function stubUv({ task }, then = "true") {
  const script = `#!/bin/sh\ncase "$*" in *m-gpux-requirements*) tail -n +2 m-gpux-requirements.txt; ${then};; esac\n`;
  return Deno.writeTextFile(join(task.container.bin, "uv"), script, { mode: 0o755 });
}

Deno.test("hub exec installs changed dependencies once, and runs nothing if that fails", async () => {
  await using hub = await newHub();
  const { user } = hub;
  const exec = () => user.run(["hub", "exec", "--", "echo", "ran"]);
  await user.write("requirements.txt", "six\n");
  const { sandbox } = await hub.detach("shell");
  await user.write("requirements.txt", "six\nidna\n");

  await stubUv(sandbox, "exit 1");
  const failed = await exec();
  assert.deepEqual([failed.code, failed.stdout], [1, ""]);
  assert.match(failed.stderr, /still running[^]*Cannot install the changed dependencies/);

  await stubUv(sandbox);
  const [first, second] = [await exec(), await exec()];
  assert.deepEqual([first.stdout, second.stdout], ["ran\n", "ran\n"], first.stderr);
  assert.match(first.stderr, /have changed.*\nsix\nidna\n/);
  assert.doesNotMatch(second.stderr, /have changed/);

  await user.write("environment.yml", "dependencies: [gdal]");
  await Deno.remove(join(user.cwd, "requirements.txt"));
  assert.match((await exec()).stderr, /not installed: it now needs another Python, conda packages/);
});

Deno.test("hub exec says how the session ended, and not that it runs, if it ends", async (t) => {
  await using hub = await newHub();
  const { modal, user } = hub;
  async function assertCutShort(run) {
    const { code, stdout, stderr } = await run.finished;
    assert.deepEqual([code, stdout], [1, ""]);
    assert.match(stderr, /cut short.*was preempted/);
    assert.doesNotMatch(stderr, /still running|Unexpected/);
  }

  await t.step("while files are being sent", async () => {
    const { sandbox } = await hub.detach("shell");
    await user.write("new.txt", "new");
    const { promise: until, resolve: letThrough } = Promise.withResolvers();
    const isWrite = ({ request }) => new TextDecoder().decode(request.data).includes('"write":"new.txt"');
    modal.fault({ rpc: "TaskExecStdinWrite", when: isWrite, until, times: 1 });
    const run = user.start(["hub", "exec", "--", "echo", "ran"]);
    await eventually(() => modal.calls.some((call) => call.rpc === "TaskExecStdinWrite" && isWrite(call)));
    await modal.preempt(sandbox);
    letThrough();
    await assertCutShort(run);
  });

  await t.step("while dependencies are being installed", async () => {
    const { sandbox } = await hub.detach("shell");
    await stubUv(sandbox, "sleep 600");
    await user.write("requirements.txt", "idna\n");
    const run = user.start(["hub", "exec", "--", "echo", "ran"]);
    await run.waitFor(/^idna$/m);
    await modal.preempt(sandbox);
    await assertCutShort(run);
  });
});
