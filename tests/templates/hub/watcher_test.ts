import assert from "node:assert/strict";
import { join } from "node:path";
import { newUser, ROOT } from "../../support/cli.ts";
import { Result } from "../../support/modal/sandbox/lifecycle.ts";
import { testPython } from "../../support/python.ts";

/**
 * Runs the watcher over each job of stdin, with Modal's calls replaced. Each attempt lasts an hour at $1, ends with its
 * `status`, and leaves its `report` if it has one. It prints the options of the attempts that the watcher started.
 */
const WATCH = `
import json, pathlib, sys
import mgpux_watcher as watcher
from modal_proto import api_pb2

def watch(attempts, limits):
    sandboxes, started = [], []

    def add(tags):
        result = api_pb2.GenericResult(status=attempts[len(sandboxes)]["status"])
        task = api_pb2.TaskInfo(started_at=1, finished_at=3601, result=result)
        sandboxes.append(api_pb2.SandboxInfo(tags=tags, task_info=task))

    def call(name, request):
        if name == "SandboxCreate":
            started.append(sorted(request.definition.entrypoint_args[2:]))
            add(request.tags)
        return api_pb2.SandboxListResponse(sandboxes=sandboxes)

    job = dict(name="job", app_id="ap", volume="v", report_stem="r", usd_per_hour=1, backstop_seconds=120)
    job |= dict(restarts=9, max_seconds=86400, max_usd=0, sandbox={"entrypointArgs": ["python", "main.py"]})
    pathlib.Path("mgpux_job.json").write_text(json.dumps(job | limits))
    watcher.__file__ = "mgpux_watcher.py"
    watcher.call = call
    watcher.read_report = lambda _, attempt: attempts[attempt - 1].get("report", {})
    add([])
    watcher.watch()
    return started

json.dump([watch(*job) for job in json.load(sys.stdin)], sys.stdout)
`;

const PREEMPTED = { status: Result.internalFailure };
const FINISHED = { status: Result.success };

async function restartsOf(...jobs) {
  await using user = await newUser({ PYTHONPATH: join(ROOT, "templates/hub/watcher") });
  const { python } = await testPython();
  const { code, json, stderr } = await user.spawn([python, "-B", "-c", WATCH], { stdin: JSON.stringify(jobs) })
    .finished;
  assert.equal(code, 0, stderr);
  return json;
}

Deno.test("the watcher adds up every attempt, with or without its report, and starts none past a limit", async () => {
  const killed = Array(10).fill(PREEMPTED);
  const costly = [{ ...PREEMPTED, report: { reason: "signal", seconds: 3600, usd: 2.5 } }, ...killed];
  const [byCost, byTime, byCount, byReport] = await restartsOf(
    [killed, { max_usd: 3 }],
    [killed, { max_seconds: 3 * 3600 }],
    [killed, { restarts: 2 }],
    [costly, { max_usd: 3 }],
  );
  const twoMore = [
    ["--attempt=2", "--spent-seconds=3600.0", "--spent-usd=1.000000"],
    ["--attempt=3", "--spent-seconds=7200.0", "--spent-usd=2.000000"],
  ];
  assert.deepEqual([byCost, byTime, byCount], [twoMore, twoMore, twoMore]);
  assert.deepEqual(byReport, [["--attempt=2", "--spent-seconds=3600.0", "--spent-usd=2.500000"]]);
});

Deno.test("the watcher restarts only what Modal has ended", async () => {
  const reported = (reason, status = Result.failure) => ({ status, report: { reason, exitCode: 1 } });
  const rows = [
    [PREEMPTED, 1],
    [reported("signal"), 1],
    [reported("expired"), 1],
    ...["finished", "failed", "requested", "idle", "max-time", "max-cost"].map((reason) => [reported(reason), 0]),
    // The machine was taken back just as the session ended for a reason of its own.
    ...["finished", "requested"].map((reason) => [reported(reason, Result.internalFailure), 0]),
    [reported("signal", Result.terminated), 0],
    ...[Result.success, Result.failure, Result.terminated, Result.timeout].map((status) => [{ status }, 0]),
  ];
  const restarts = await restartsOf(...rows.map(([first]) => [[first, FINISHED], {}]));
  assert.deepEqual(rows.map(([first], index) => [first, restarts[index].length]), rows);
});
