import assert from "node:assert/strict";
import { join } from "node:path";
import * as fc from "fast-check";
import { BUILT_IN_RATES } from "../../../lib/cost/prices.ts";
import { readEnvironment } from "../../../lib/hub/environment/environment.ts";
import { HUB_PLAN } from "../../../lib/hub/plan/plan.ts";
import { openChannel } from "../../../lib/hub/session/control.ts";
import { makeRecipe } from "../../../lib/hub/session/recipe.ts";
import { startSession } from "../../../lib/hub/session/start.ts";
import { newUser, ROOT } from "../../support/cli.ts";
import { newHub } from "../../support/hub.ts";
import { testPython } from "../../support/python.ts";
import { eventually } from "../../support/wait.ts";

const IDLE_SECONDS = 4;
const WORKING = { "utilization.gpu": "60 %", "memory.used": "900 MiB" };

/** Evaluates a Python expression for each `x` of `inputs`, with the supervisor's modules at hand. */
async function evaluate(expression, inputs) {
  await using user = await newUser({ PYTHONPATH: join(ROOT, "templates/hub/supervisor") });
  const program =
    `import gpu, json, processes, sys, usage\njson.dump([${expression} for x in json.load(sys.stdin)], sys.stdout)`;
  const { python } = await testPython();
  const result = await user.spawn([python, "-B", "-c", program], { stdin: JSON.stringify(inputs) }).finished;
  assert.equal(result.stderr, "");
  return result.json;
}

async function assertTable(expression, rows) {
  const results = await evaluate(expression, rows.map(([input]) => input));
  assert.deepEqual(rows.map(([input], index) => [input, results[index]]), rows);
}

const PARSED = "[[g.utilization_percent, g.memory_used_mib, g.is_working] for g in gpu.parse_gpus(x)]";

Deno.test("nvidia-smi is read in each of its shapes, and a missing figure is never 0", async () => {
  const missing = ["[N/A]", "N/A", "[Not Supported]", "[Insufficient Permissions]", "[Unknown Error]", ""];
  await assertTable(PARSED, [
    ["0, 37 %, 8123 MiB\n", [[37, 8123, true]]],
    ["0, 37, 8123\r\n1, 0, 4\r\n", [[37, 8123, true], [0, 4, false]]],
    ["0, 100 %, 0 MiB", [[100, 0, false]]],
    ["0, 2 %, 70000 MiB", [[2, 70000, false]]],
    ["0, 80 %, [Requested functionality has been deprecated]", [[80, null, true]]],
    ...missing.map((cell) => [`0, ${cell}, ${cell}`, [[null, null, false]]]),
    ["index, utilization.gpu [%], memory.used [MiB]\nWARNING: infoROM is corrupted\n0, 9 %, 1 MiB", [[9, 1, true]]],
    ["No devices were found", []],
  ]);
  const pieces = fc.constantFrom("0", "9", ",", ", ", "%", " MiB", "\n", ".", "-", "e", "nan", "²", "٣", "[N/A]");
  const outputs = await fc.sample(fc.array(pieces, { maxLength: 14 }), { seed: 4, numRuns: 3000 });
  const figures = (await evaluate(PARSED, outputs.map((parts) => parts.join("")))).flat().flatMap((gpu) =>
    gpu.slice(0, 2)
  );
  assert.ok(figures.length > 0 && figures.every((figure) => figure === null || figure >= 0));
});

Deno.test("a user's script is told from programs that only wait", () =>
  assertTable("processes.is_script(x.split(), processes.OWN_FOLDER)", [
    ["python train.py", true],
    ["/usr/local/bin/python3.12 -u /workspace/a/train.py -m big", true],
    ["/bin/bash ./bin/prepare", true],
    ["python -m gpu", true],
    ["/root/.vscode-server/bin/1/node out/server-main.js", false],
    ["python /root/.cursor-server/extensions/ruff/server.py", false],
    ["python -W ignore -um gpu", true],
    ["bash", false],
    ["bash --rcfile my.rc -o vi", false],
    ["bash -lc tensorboard", false],
    ["python -X frozen_modules=off -um ipykernel_launcher", false],
    ["python", false],
    ["python -m ipykernel_launcher -f kernel.json", false],
    ["/usr/local/bin/python /usr/local/bin/tensorboard --logdir runs", false],
    ["vim train.py", false],
    ["", false],
  ]));

Deno.test("CPU and memory are priced on the larger of what is reserved and what is used", () =>
  assertTable("usage.Rates(10, 1, 0.25, 2, 4).per_hour(*x)", [[[0, 0], 13], [[8, 0], 19], [[1, 16], 16]]));

Deno.test("only work keeps a session awake", async () => {
  await using hub = await newHub();
  const client = await hub.modal.connect();

  /** Starts a shell session, and types `keys` into it. */
  async function start(suffix, keys, fields = {}) {
    const plan = HUB_PLAN.validate({ mode: "shell", gpu: "none", idle: `${IDLE_SECONDS}s`, ...fields }, "the test");
    const environment = await readEnvironment({ folder: `/${suffix}`, files: [] }, plan);
    const recipe = await makeRecipe(plan, { folder: `/${suffix}`, environment, rates: BUILT_IN_RATES });
    const options = { signal: new AbortController().signal, onApp() {}, onCapacityWait() {}, onBuildLog() {} };
    const session = await startSession(client, recipe, options);
    const sandbox = hub.modal.all("sb").find(({ id }) => id === session.sandboxId);
    if (sandbox.task.gpuType) sandbox.task.container.setGpus(WORKING);
    const channel = await openChannel(client, session);
    const type = (text) => channel.send({ keys: btoa(text) });
    channel.send({ op: "shell", size: [80, 24], term: "xterm" });
    type(keys);
    return { sandbox, type, [Symbol.dispose]: channel[Symbol.dispose] };
  }

  // Each of these works until it is told otherwise, so it would have ended with the idle one if it did not count.
  const wait = "until [ -e ~/done ]; do sleep 1; done";
  using script = await start("script", `echo '${wait}' > wait.sh; (bash wait.sh &)\n`);
  using gpu = await start("gpu", "", { gpu: "L4" });
  // Only Linux, which is what Modal runs, counts a process's writes. Elsewhere this one computes instead.
  const work = Deno.build.os === "linux" ? "head -c 500000 /dev/zero > file; sleep 0.2" : ":";
  using download = await start("download", `until [ -e ~/done ]; do ${work}; done\n`);
  const workers = [script, gpu, download];
  using typist = await start("typist", "");
  const typing = setInterval(() => typist.type(" "), 300);
  using limited = await start("limited", "trap '' HUP; sleep 600\n", { idle: "off", max_time: "2s" });
  using monitor = await start("monitor", "while sleep 0.5; do echo 'only output'; done\n", { idle: "7s" });

  try {
    assert.equal((await hub.report(monitor.sandbox)).reason, "idle");
    assert.deepEqual([...workers, typist].map(({ sandbox }) => sandbox.task.finishedAt), [0, 0, 0, 0]);
  } finally {
    clearInterval(typing);
  }
  for (const { sandbox } of workers) await Deno.writeTextFile(join(sandbox.task.container.root, "root", "done"), "");
  gpu.sandbox.task.container.setGpus({ ...WORKING, "utilization.gpu": "0 %" });
  for (const { sandbox } of [...workers, typist]) assert.equal((await hub.report(sandbox)).reason, "idle");
  // Programs that ignore the request to stop are killed.
  assert.equal((await hub.report(limited.sandbox)).reason, "max-time");
  await eventually(() => hub.modal.runningTasks().length === 0);
});
