import assert from "node:assert/strict";
import { join } from "node:path";
import { newUser, ROOT } from "../../support/cli.ts";
import { testPython } from "../../support/python.ts";

/** Runs Python among the supervisor's modules, on a clock that moves only when `now` is set. Returns `result`. */
async function resultOf(code) {
  await using user = await newUser({ PYTHONPATH: join(ROOT, "templates/hub/supervisor") });
  const program = `import json, time\nnow = 0\ntime.monotonic = lambda: now\n${code}\nprint(json.dumps(result))`;
  const run = await user.spawn([(await testPython()).python, "-B", "-c", program]).finished;
  assert.equal(run.stderr, "");
  return run.json;
}

Deno.test("a session costs its price an hour for each stretch of its time", async () => {
  const { seconds, usd } = await resultOf(`
from usage import Rates, Sample, Usage
usage = Usage(Rates(gpus=10, per_core=1, per_gib=0.25, reserved_cores=2, reserved_gib=4))
now = 1800
usage.add(None)
now = 5400
usage.add(Sample([], logical_cores=16, memory_gib=16))
result = usage.summary()`);
  assert.deepEqual([seconds, usd], [5400, 13 / 2 + 22]);
});

Deno.test("a quarter of a core is activity, unless it is Jupyter's own", async () => {
  const busy = await resultOf(`
import meter, types
spent = 0
worker = types.SimpleNamespace(pid=7, cpu_times=lambda: (spent, 0, 0, 0), memory_info=lambda: types.SimpleNamespace(rss=0))
worker.cmdline = lambda: ["python"]
meter.descendants = lambda: [worker]
reader, result = meter.Meter(), []
for cores, unwatched in [(0.2, None), (0.3, None), (0, None), (1, 7)]:
    now, spent = now + 10, spent + 10 * cores
    result.append(reader.read(unwatched).is_busy)`);
  assert.deepEqual(busy, [false, true, false, false]);
});
