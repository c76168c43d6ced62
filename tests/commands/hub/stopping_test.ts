import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { shellQuote } from "../../../lib/base/quoting.ts";
import { newHub } from "../../support/hub.ts";
import { eventually } from "../../support/wait.ts";

/** Each takes a while over saving, so that a second signal would spoil it. */
const SAVER = `
import pathlib, signal, sys, time
name, handles = sys.argv[1:3]
def save(*_):
    time.sleep(0.5)
    print("saving", name)
    pathlib.Path(name + ".ckpt").write_text("saved")
    sys.exit(0)
if "term" in handles:
    signal.signal(signal.SIGTERM, save)
try:
    print("ready", name)
    time.sleep(600)
except KeyboardInterrupt:
    if "int" in handles:
        save()
`;

/** Passes its signal on to a worker in a session of its own, as torchrun does. */
const LAUNCHER = `#!/usr/bin/env python
import os, signal, subprocess, sys
for number in (signal.SIGTERM, signal.SIGINT):
    signal.signal(number, lambda received, _: os.killpg(worker.pid, received))
worker = subprocess.Popen([sys.executable, *sys.argv[1:]], start_new_session=True)
worker.wait()
`;

const WAYS = {
  term: "python saver.py term term",
  int: "python saver.py int int",
  both: "python saver.py both int,term",
  piped: "python saver.py piped int | tee log.txt",
  wrapped: "timeout 600 python saver.py wrapped int",
  escaped: "setsid python saver.py escaped term",
  unhooked: "PYTHONPATH=. python saver.py unhooked term",
  "relayed-int": '"$PWD/bin/launch" saver.py relayed-int int',
  "relayed-term": '"$PWD/bin/launch" saver.py relayed-term term',
  trap: "bash trap.sh",
};

Deno.test("scripts that handle SIGTERM, SIGINT or both get to save", async (t) => {
  await using hub = await newHub();
  const { modal, user } = hub;
  await user.write("saver.py", SAVER);
  await user.write("bin/launch", LAUNCHER, { mode: 0o755 });
  await user.write(
    "trap.sh",
    "trap 'echo saved > trap.ckpt; exit' TERM\necho ready trap\nwhile :; do sleep 0.2; done\n",
  );
  await user.write("all.sh", `${Object.values(WAYS).join(" &\n")} &\nwait\n`);
  const names = Object.keys(WAYS);

  async function check(cutShort) {
    const { sandbox } = await hub.detach("run", "all.sh");
    await eventually(() => sandbox.output[1].join("").match(/ready/g)?.length === names.length, { timeoutMs: 90_000 });
    await cutShort(sandbox);
    const saved = names.filter((name) => existsSync(hub.remote(`${name}.ckpt`)));
    for (const name of saved) await Deno.remove(hub.remote(`${name}.ckpt`));
    assert.deepEqual(modal.runningTasks(), []);
    return saved;
  }
  await t.step("at m-gpux stop", async () => assert.deepEqual(await check(() => user.ok(["stop", "--yes"])), names));
  await t.step("at a preemption", async () => assert.deepEqual(await check(modal.preempt), names));
  await t.step("but not with --now", async () => {
    assert.deepEqual(await check(() => user.ok(["stop", "--yes", "--now"])), []);
  });
});

Deno.test("the commands that a launch prints work as printed, in another terminal", async () => {
  await using hub = await newHub({ MODAL_TOKEN_ID: undefined, MODAL_TOKEN_SECRET: undefined });
  const { modal, user } = hub;
  modal.addWorkspace("lab").environments.push("dev");
  await user.write(user.modalConfig, modal.profiles());
  await user.install("m-gpux", `#!/bin/sh\nexec ${user.cli.map(shellQuote).join(" ")} "$@" --yes\n`);
  await user.write("job.sh", "echo result > out.txt; echo started; sleep 600\n");
  async function runPrinted(verb, { stderr }) {
    const [, line] = stderr.match(new RegExp(`\`(m-gpux ${verb}[^\`]*)\``));
    const result = await user.spawn(["sh", "-c", line], { stdin: "" }).finished;
    assert.equal(result.code, 0, `${line}\n${result.stderr}`);
  }

  const flags = ["hub", "run", "job.sh", "--yes", "--volume", "shared"];
  const env = { MODAL_PROFILE: "lab", MODAL_ENVIRONMENT: "dev" };
  await runPrinted("stop", await user.ok([...flags, "--detach"], { env }));
  hub.assertNothingLeft();

  const run = user.start([...flags, "--profile", "lab", "--env", "dev"]);
  await run.waitFor(/started/);
  run.kill("SIGINT");
  await runPrinted("hub pull", await run.finished);
  assert.equal(await user.read("out.txt"), "result\n");
});

Deno.test("under nohup a hang-up changes nothing, and a job left in the background is waited for", async () => {
  await using hub = await newHub();
  const job = "(until [ -e go ]; do sleep 0.1; done; echo done > done.txt) > /dev/null 2>&1 &\nexit 3\n";
  await hub.user.write("job.sh", job);
  const run = hub.user.spawn(["nohup", ...hub.user.cli, "hub", "run", "job.sh", "--yes"]);
  await eventually(() => hub.sandbox?.task.startedAt);
  run.kill("SIGHUP");
  await run.waitFor(/waiting for what the command left in the background: bash/);
  await Deno.writeTextFile(hub.remote("go"), "");
  assert.equal((await run.finished).code, 3);
  assert.equal(await hub.user.read("done.txt"), "done\n");
});

Deno.test("a closed pipe stops the script, brings its files home and exits with 0", async () => {
  await using hub = await newHub();
  await hub.user.write("job.sh", "echo kept > out.txt; while :; do echo line; sleep 0.1; done\n");
  const line = `set -o pipefail; ${hub.user.cli.map(shellQuote).join(" ")} hub run job.sh --yes | head -1`;
  const { code, stdout } = await hub.user.spawn(["bash", "-c", line]).finished;
  assert.deepEqual([code, stdout, await hub.user.read("out.txt")], [0, "line\n", "kept\n"]);
  hub.assertNothingLeft();
});

Deno.test("a kill for lack of memory is named, whether it hits the script or the whole sandbox", async () => {
  await using hub = await newHub();
  await hub.user.write("job.sh", '[ "$1" ] && kill -KILL $$; echo started; sleep 600\n');
  const script = await hub.user.run(["hub", "run", "job.sh", "--yes", "--", "now"]);
  const run = hub.user.start(["hub", "run", "job.sh", "--yes"]);
  await run.waitFor(/started/);
  await hub.modal.killForMemory(hub.sandbox);
  const sandbox = await run.finished;
  assert.deepEqual([script.code, sandbox.code], [137, 1]);
  for (const { stderr } of [script, sandbox]) assert.match(stderr, /ran out of memory[^]*--memory/);
});

Deno.test("what the Python m-gpux left is named before it is stopped or missed", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  modal.addSandbox(modal.addApp({ name: "m-gpux-dev" }), { gpuType: "L4" });
  assert.match((await user.run(["stop"])).stderr, /dev boxes[^]*loses them[^]*--yes/);

  const name = `m-gpux-workspace-project-${createHash("sha1").update(user.cwd).digest("hex").slice(0, 10)}`;
  modal.addVolume(name);
  assert.match((await user.run(["hub", "pull"])).stderr, new RegExp(`\`m-gpux hub pull --volume ${name}\``));
});
