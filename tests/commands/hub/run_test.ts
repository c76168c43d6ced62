import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { newHub } from "../../support/hub.ts";
import { eventually } from "../../support/wait.ts";

const AWKWARD_ARGS = ["two words", "$(touch x); `id` | &", 'it\'s "so"', "", "--", "--gpu", "*", "日本語", "a\nb"];

const WAITS = `
import pathlib, time
with open("progress.txt", "w") as file:
    file.write("kept in a buffer")
    print("started")
    while not pathlib.Path("go").exists():
        time.sleep(0.05)
print("went on")
`;

Deno.test("a script gets its arguments, files and secret, and its output, code and files come back", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  modal.addSecret("wandb", { WANDB_KEY: "from-the-secret" });
  await user.write('data/it\'s "ß" 数据.txt', "input");
  await user.write("helpers.py", "NAME = 'helper'");
  await user.write(".gitignore", "out/\n");
  await user.write(
    "my jobs/-t r'ain.py",
    `
import json, os, pathlib, sys, time, helpers
print(json.dumps([sys.argv[1:], os.environ["WANDB_KEY"], helpers.NAME]))
print("a warning", file=sys.stderr)
pathlib.Path("out").mkdir()
pathlib.Path("out/résultat $1.txt").write_text(next(pathlib.Path("data").iterdir()).read_text() * 2)
while not pathlib.Path("go").exists():
    time.sleep(0.05)
os.remove("go")
sys.exit(7)
`,
  );
  const free = modal.withholdCapacity();
  const flags = ["--yes", "--gpu", "L4:2", "--secret", "wandb", "--idle", "2s"];
  const run = user.start(["hub", "run", "my jobs/-t r'ain.py", ...flags, "--", ...AWKWARD_ARGS]);
  const { task } = await eventually(() => hub.sandbox);
  modal.containerOf(task).setGpus(
    { "utilization.gpu": "90 %", "memory.used": "10240 MiB" },
    { "utilization.gpu": "70 %", "memory.used": "512 MiB" },
  );
  free();
  await run.waitFor(/a warning/);
  await Deno.writeTextFile(hub.remote("go"), "");
  const { code, stdout, stderr } = await run.finished;

  assert.equal(code, 7, stderr);
  assert.deepEqual(JSON.parse(stdout), [AWKWARD_ARGS, "from-the-secret", "helper"]);
  assert.equal(await user.read("out/résultat $1.txt"), "inputinput");
  assert.equal(existsSync(`${user.cwd}/__pycache__`), false);
  assert.match(stderr, /\$1\.84 an hour: L4:2 \$1\.60[^]*Files: 4 files[^]*Uploaded 4 files[^]*Step \d+: RUN/);
  assert.match(stderr, /\nPeak VRAM 10\.0 GiB, mean GPU utilisation 80%, time \d+s, cost .*\$0\.\d\d\n$/);
  assert.deepEqual(hub.sandbox.volumes.map(({ mountPath }) => mountPath), ["/workspace", "/root/.cache/huggingface"]);
  assert.equal(hub.sandbox.app.tags["m-gpux.gpu-count"], "2");
  assert.equal(hub.sandbox.definition.idleTimeoutSecs, undefined);
  hub.assertNothingLeft();
});

Deno.test("launching again sends only what changed, reuses the image, and keeps remote work", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  await user.write("job.sh", "cat notes.txt; echo ' remote' >> notes.txt\n");
  await user.write("notes.txt", "local");
  await user.write("requirements.txt", "tqdm\n");
  const launch = ["hub", "run", "job.sh", "--yes", "--gpu", "none", "--no-pull"];
  assert.equal((await user.ok(launch)).stdout, "local");
  assert.equal(hub.sandbox.version, 2);

  await user.write("requirements.txt", "# progress bars\ntqdm\n");
  const second = await user.ok([...launch, "--json"]);
  assert.match(second.stderr, /Newer on the volume[^\n]*\n +notes\.txt[^]*Uploaded 1 file,[^]*local remote\n/);
  assert.doesNotMatch(second.stderr, /Step \d/);
  assert.deepEqual([second.json.exitCode, second.json.gpu, second.json.peakVramMib], [0, null, null]);
  assert.equal(await user.read("notes.txt"), "local");

  await Deno.writeTextFile(hub.remote("job.sh"), "echo theirs\n");
  await user.write("job.sh", "echo mine\n");
  const refused = await user.run(launch);
  assert.equal(refused.code, 1);
  assert.match(refused.stderr, /"job\.sh": it has changed both here and on the volume/);
  assert.equal(modal.all("sb").length, 2);

  const pull = await user.run(["hub", "pull", "--json"]);
  assert.deepEqual([pull.code, pull.json.conflicts, pull.json.written[0].path], [1, ["job.sh"], "notes.txt"]);
  assert.equal(await user.read("job.sh"), "echo mine\n");
  await user.ok(["hub", "pull", "/workspace/job.sh", "--to", "../theirs"]);
  assert.equal(await user.read("../theirs/job.sh"), "echo theirs\n");
  assert.equal((await user.ok([...launch, "--overwrite"])).stdout, "mine\n");
  hub.assertNothingLeft();
});

Deno.test("a detached script can be listed, followed and pulled from another terminal", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  await user.write("wait.py", WAITS);
  const { stdout, stderr } = await user.ok(["hub", "run", "wait.py", "--yes", "--detach"]);
  const name = stdout.trim();
  assert.match(stderr, new RegExp(`still running, at \\$0\\.83 an hour[^]*m-gpux stop ${name}`));
  assert.match((await user.ok(["hub", "list"])).stdout, new RegExp(`${name} +run +T4 +running .*with the script`));
  assert.deepEqual((await user.ok(["status", "--json"])).json.apps.length, 1);

  const [follower, visitor] = [user.start(["hub", "logs", "--follow"]), user.start(["hub", "open"])];
  await Promise.all([follower.waitFor(/started/), visitor.waitFor(/started/)]);
  visitor.kill("SIGINT");
  assert.match((await visitor.finished).stderr, /still running/);
  await Deno.writeTextFile(hub.remote("go"), "");
  assert.equal((await follower.finished).stdout, "started\nwent on\n");
  assert.deepEqual((await user.ok(["status", "--json"])).json.apps, []);

  hub.sandbox.task.finishedAt -= 3600;
  assert.deepEqual((await user.ok(["hub", "list", "--json"])).json, []);
  hub.assertNothingLeft();
  const logs = await user.ok(["hub", "logs", "project"]);
  assert.equal(logs.stdout, "started\nwent on\n");
  assert.match(logs.stderr, /has finished\. Peak VRAM/);
  await user.ok(["hub", "pull", "--session", name], { cwd: user.home });
  assert.equal(await user.read("../progress.txt"), "kept in a buffer");
  assert.equal(modal.all("sb").length, 1);
});

Deno.test("however a script is cut short, it saves its files and nothing is left", async (t) => {
  await using hub = await newHub();
  const { modal, user } = hub;
  await user.write("wait.py", WAITS);
  async function cutShort(how, ...flags) {
    const run = user.start(["hub", "run", "wait.py", "--yes", ...flags]);
    await run.waitFor(/started/);
    await how(run);
    const result = await run.finished;
    hub.assertNothingLeft();
    return { ...result, saved: await Deno.readTextFile(hub.remote("progress.txt")) };
  }

  await t.step("Ctrl-C", async () => {
    const { code, stderr, saved } = await cutShort((run) => run.kill("SIGINT"));
    assert.deepEqual([code, saved], [130, "kept in a buffer"]);
    assert.match(stderr, /was stopped; nothing is billing[^]*m-gpux hub pull/);
  });
  await t.step("a preemption", async () => {
    const { code, stderr } = await cutShort(() => modal.preempt(hub.sandbox));
    assert.deepEqual([code, await user.read("progress.txt")], [1, "kept in a buffer"]);
    assert.match(stderr, /was preempted/);
    assert.match((await user.ok(["hub", "list", "--ended"])).stdout, /ended: preempted[^]*ended: stopped/);
  });
  await t.step("its cost limit", async () => {
    const { code, stderr, saved } = await cutShort(() => {}, "--gpu", "H100:8", "--max-cost", "0.04");
    assert.deepEqual([code, saved], [124, "kept in a buffer"]);
    assert.match(stderr, /stopped itself at its cost limit/);
    assert.equal(hub.sandbox.definition.timeoutSecs, 5 + 120);
  });
  await t.step("m-gpux stop", async () => {
    const { code, stderr } = await cutShort(() => user.ok(["stop", "--yes"]));
    assert.equal(code, 1);
    assert.match(stderr, /was stopped/);
  });
});

Deno.test("a notebook is run in place, and comes home with its outputs", async () => {
  await using hub = await newHub();
  const cell = { id: "a", cell_type: "code", source: "6 * 7", metadata: {}, outputs: [], execution_count: null };
  await hub.user.write("study.ipynb", JSON.stringify({ nbformat: 4, nbformat_minor: 5, metadata: {}, cells: [cell] }));
  await hub.user.ok(["hub", "run", "study.ipynb", "--yes", "--gpu", "none"]);
  assert.deepEqual(JSON.parse(await hub.user.read("study.ipynb")).cells[0].outputs[0].data, { "text/plain": ["42"] });
});
