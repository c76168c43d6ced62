import assert from "node:assert/strict";
import { join } from "node:path";
import { newHub } from "../../support/hub.ts";
import { attemptThatSays, startWebhook, watcherToFinish } from "../../support/jobs.ts";
import { Status } from "../../support/modal/rules.ts";
import { testPython } from "../../support/python.ts";
import { inTerminal } from "../../support/terminal.ts";
import { eventually } from "../../support/wait.ts";

const JOB = `
import os, pathlib, sys, time
print("attempt", os.environ["MGPUX_ATTEMPT"], os.environ.get("PRIVATE", ""))
assert "MGPUX_NOTIFY" not in os.environ
while not pathlib.Path("go").exists():
    time.sleep(0.05)
pathlib.Path("result.txt").write_text("done")
sys.exit(int(pathlib.Path("go").read_text() or 0))
`;

/** The watcher, as someone would write it with Modal's Python client. */
const IN_PYTHON = `
import modal
app = modal.App("in-python")
@app.function(
    image=modal.Image.from_registry("python:3.12.11-slim-bookworm"), secrets=[modal.Secret.from_dict({"A": "b"})],
    cpu=0.125, memory=128, min_containers=0, max_containers=1, scaledown_window=2, startup_timeout=300,
    timeout=86400, retries=10,
)
def watch(): ...
`;

async function newJob() {
  const hub = await newHub();
  await hub.user.write("job.py", JOB);
  return hub;
}

const optionOf = ({ definition }, name) =>
  Number(definition.entrypointArgs.find((word) => word.startsWith(`--${name}=`)).split("=")[1]);

Deno.test("a job outlives a preemption of its GPU and of its watcher, as one session", async (t) => {
  await using hub = await newJob();
  await using hook = startWebhook(503);
  const { modal, user } = hub;
  modal.addSecret("wandb", { WANDB_KEY: "k" });
  modal.addVolume("images");
  await user.write(".env", "PRIVATE=from-dotenv");
  const flags = ["--restarts", "2", "--notify", hook.url, "--gpu", "L4:2", "--dotenv", ".env", "--secret", "wandb"];
  const run = user.start(["hub", "run", "job.py", "--yes", ...flags, "--data", "images:/data", "--port", "7860"]);
  const first = await attemptThatSays(hub, 1, "attempt 1");
  const watcher = modal.functionOf(first.app);
  await eventually(() => watcher.inputs[0].container, { timeoutMs: 120_000 });
  await modal.preemptContainer(watcher);
  await modal.preempt(first);
  const second = await attemptThatSays(hub, 2, "attempt 2");

  await t.step("the second sandbox is the same as the first", () => {
    const comparable = ({ env, definition: { secretIds: _, timeoutSecs: __, entrypointArgs, ...fields } }) =>
      JSON.parse(
        JSON.stringify({ env, ...fields, args: entrypointArgs.filter((word) => !/^--(spent|attempt)/.test(word)) }),
      );
    assert.deepEqual(comparable(second), comparable(first));
    assert.ok(second.definition.timeoutSecs < first.definition.timeoutSecs);
  });

  await t.step("list, status and logs show one session, with one GPU container", async () => {
    const { json: sessions } = await user.ok(["hub", "list", "--json"]);
    assert.deepEqual(sessions.map(({ state, attempt, restarts }) => [state, attempt, restarts]), [["running", 2, 2]]);
    assert.ok(sessions[0].seconds > optionOf(second, "spent-seconds"));
    const { json: { apps } } = await user.ok(["status", "--json"]);
    assert.deepEqual(apps.map(({ containers, state }) => [containers, state]), [[1, "running"]]);
    assert.ok(Math.abs(apps[0].usdPerHour - sessions[0].usdPerHour) < 1e-3);
    assert.equal((await user.ok(["hub", "logs"])).stdout, "attempt 1 from-dotenv\nattempt 2 from-dotenv\n");
  });

  await t.step("the script's own failure ends it, and is posted", async () => {
    const follow = user.start(["hub", "logs", "--follow"]);
    await follow.waitFor(/attempt 2/);
    await Deno.writeTextFile(hub.remote("go"), "7");
    const { code, stdout, stderr } = await run.finished;
    assert.equal(code, 7, stderr);
    assert.equal(stdout, "attempt 1 from-dotenv\nattempt 2 from-dotenv\n");
    assert.equal((await follow.finished).stdout, stdout);
    assert.match(stderr, /adds \$0\.007 an hour[^]*starts again: attempt 2 of at most 3[^]*in 2 attempts\n$/);
    assert.equal(await user.read("result.txt"), "done");
    assert.equal(modal.all("sb").length, 2);
    hub.assertNothingLeft();

    const [refused, { url, headers, body }, ...more] = hook.posts;
    assert.deepEqual([url, refused.body, more], [hook.url, body, []]);
    assert.match(
      body.text,
      /^m-gpux-hub-\S+ failed with exit code 7\. Time \d+m \d+s, cost about \$0\.\d\d, in 2 attempts\.$/,
    );
    assert.deepEqual([body.content, headers["x-template"], headers["x-message"]], [body.text, "yes", "{{.text}}"]);
    const told = modal.calls.filter(({ raw }) => raw && new TextDecoder().decode(raw).includes(hook.secret));
    assert.deepEqual(told.map(({ rpc }) => rpc), ["SecretGetOrCreate"]);
    assert.ok(!stderr.includes(hook.secret));
  });

  await t.step("the watcher is the Function that Modal's Python client would send", async () => {
    await user.write("mgpux_watcher.py", IN_PYTHON);
    const deploy = [(await testPython()).python, "-m", "modal", "deploy", "mgpux_watcher.py"];
    const { code, stderr } = await user.spawn(deploy, { env: { MODAL_IMAGE_BUILDER_VERSION: "2025.06" } }).finished;
    assert.equal(code, 0, stderr);
    const comparable = ({ app, definition: { function: { appName: _, ...fields } } }) =>
      JSON.parse(JSON.stringify(fields, (_, value) => {
        if (typeof value !== "string" || !/^(im|mo|st)-\w{22}$/.test(value)) return value;
        const object = modal.get(app, value.slice(0, 2), value);
        return object.definition?.dockerfileCommands ?? (object.name || value.slice(0, 2));
      }));
    const [ours, theirs] = [watcher, modal.functionOf(modal.find("ap", "in-python"))].map(comparable);
    // Modal's client keeps the mounts in a set.
    for (const { mountIds } of [ours, theirs]) mountIds.sort();
    assert.deepEqual(ours, theirs);
  });
});

Deno.test("exec, ssh and open reach a job's latest attempt", async (t) => {
  await using hub = await newJob();
  const { modal, user } = hub;
  const show = ["--", "printenv", "MGPUX_ATTEMPT"];
  await hub.detach("run", "job.py", "--restarts", "2");
  const first = await attemptThatSays(hub, 1, "attempt 1");
  assert.equal((await user.ok(["hub", "ssh", ...show])).stdout, "1\n");
  const { promise: until, resolve: letRestart } = Promise.withResolvers();
  modal.fault({ rpc: "SandboxCreate", until });

  await t.step("a command that is cut short is told that the job may go on", async () => {
    const waits = ["--", "sh", "-c", "echo started; sleep 600"];
    const runs = ["exec", "ssh"].map((verb) => user.start(["hub", verb, ...waits]));
    runs.push(user.start(["hub", "exec", "--json", ...waits]));
    for (const run of runs) await run.waitFor(/started/);
    await modal.preempt(first);
    for (const run of runs) {
      assert.match((await run.finished).stderr, /was preempted[^]*may start it again[^]*m-gpux stop m-gpux-hub-/);
    }
    const { state, reason } = (await runs[2].finished).json;
    assert.deepEqual({ state, reason }, { state: "starting", reason: "preempted" });
  });

  await t.step("between two attempts, they wait for the next", async () => {
    const runs = ["exec", "ssh"].map((verb) => user.start(["hub", verb, ...show]));
    const open = user.start(["hub", "open", "--json"]);
    try {
      for (const run of [...runs, open]) await run.waitFor(/Waiting for its next attempt/);
    } finally {
      letRestart();
    }
    for (const run of runs) {
      const { stdout, stderr } = await run.finished;
      assert.equal(stdout, "2\n", stderr);
    }
    assert.equal((await open.finished).json.attempt, 2);
  });

  await t.step("a later attempt gets edits, has a host key of its own, and a shell", async () => {
    await attemptThatSays(hub, 2, "attempt 2");
    await user.write("edit.txt", "edited");
    assert.equal((await user.ok(["hub", "exec", "--", "cat", "edit.txt"])).stdout, "edited");
    assert.equal((await user.ok(["hub", "ssh", ...show])).stdout, "2\n");
    const terminal = await inTerminal(user, ["hub", "open", "--shell"]);
    await terminal.waitFor(/[$#] ?$/);
    await terminal.type("echo in-$MGPUX_ATTEMPT; exit\r");
    assert.match((await terminal.finish()).screen, /in-2[^]*still running/);

    const follow = user.start(["hub", "open"]);
    await follow.waitFor(/attempt 2/);
    await Deno.writeTextFile(hub.remote("go"), "");
    const { stdout, stderr } = await follow.finished;
    assert.equal(stdout, "attempt 1 \nattempt 2 \n");
    assert.match(stderr, /has finished.*in 2 attempts/);
    assert.doesNotMatch(stderr, /still running|start it again/);
  });
});

Deno.test("the limits count all attempts together", async (t) => {
  await using hub = await newJob();
  await using hook = startWebhook();
  /** Preempts a job whose first attempt has, by Modal's clock, run for `seconds`. */
  async function preemptAfter(seconds, ...flags) {
    await hub.detach("run", "job.py", "--restarts", "5", "--notify", hook.url, ...flags);
    const first = await attemptThatSays(hub, 1, "attempt 1");
    first.task.startedAt = Date.now() / 1000 - seconds;
    await hub.modal.preempt(first);
    await watcherToFinish(hub);
    return hub.modal.all("sb").filter(({ app }) => app === first.app);
  }

  await t.step("the second attempt has only the money that is left", async () => {
    // An hour of this machine costs $0.835, so this is 18 seconds short of the cap.
    const [first, second, third] = await preemptAfter(3600, "--max-cost", "0.839");
    assert.equal(third, undefined);
    const { json: [{ reason, usd, seconds, attempt }] } = await hub.user.ok(["hub", "list", "--ended", "--json"]);
    assert.deepEqual([reason, attempt], ["max-cost", 2]);
    assert.ok(usd >= 0.839 && usd < 0.85 && seconds > 3600, `$${usd} in ${seconds} s`);
    assert.ok(first.definition.timeoutSecs > 3600 && second.definition.timeoutSecs < 150);
    assert.match(hook.posts.at(-1).body.text, /at its cost limit\. Time 1h 0m, cost about \$0\.84, in 2 attempts/);
  });

  await t.step("with no time left, there is none", async () => {
    assert.equal((await preemptAfter(3600, "--max-time", "1h")).length, 1);
    assert.match(hook.posts.at(-1).body.text, /was preempted, and its time limit is reached/);
  });
});

Deno.test("a job goes on past 24 hours, but only as often as it may", async () => {
  await using hub = await newJob();
  const { modal, user } = hub;
  // A day passes in three seconds.
  const shorten = ({ request: { definition } }) => {
    assert.equal(optionOf({ definition }, "max-attempt"), 86_280);
    definition.entrypointArgs = definition.entrypointArgs.map((word) => word.replace(/^(--max-attempt=).*/, "$13"));
  };
  for (const rpc of ["SandboxCreate", "SandboxCreateV2"]) modal.fault({ rpc, when: shorten });
  const flags = ["--yes", "--gpu", "none", "--restarts", "1", "--max-time", "2d"];
  const { code, stderr } = await user.run(["hub", "run", "job.py", ...flags]);
  assert.equal(code, 124, stderr);
  assert.match(stderr, /limit of 24 hours[^]*no restarts left/);
  assert.deepEqual(modal.all("sb").map(({ definition }) => definition.timeoutSecs), [86_400, 86_400]);
  hub.assertNothingLeft();
});

Deno.test("a job is not restarted", async (t) => {
  await using hub = await newJob();
  await using hook = startWebhook();
  const { modal, user } = hub;
  for (
    const [when, end, message] of [
      ["after `stop`", ({ app }) => user.ok(["stop", app.name, "--yes"]), /was stopped\./],
      ["after it was ended on the dashboard", ({ task }) => modal.stopTask(task), /was stopped\./],
      ["after it ran out of memory", modal.killForMemory, /ran out of memory\./],
      ["when Modal refuses", (sandbox) => {
        modal.fault({ rpc: "SandboxCreate", code: Status.INVALID_ARGUMENT, details: "No more GPUs" });
        return modal.preempt(sandbox);
      }, /was preempted, and Modal refused \(No more GPUs\)/],
    ]
  ) {
    await t.step(when, async () => {
      await hub.detach("run", "job.py", "--restarts", "3", "--notify", hook.url);
      const sandbox = await attemptThatSays(hub, 1, "attempt 1");
      await eventually(() => modal.functionOf(sandbox.app).inputs[0].container, { timeoutMs: 120_000 });
      // A sandbox that is killed leaves no report, and a damaged one spares this test the wait for it.
      await Deno.mkdir(hub.remote(".m-gpux/sessions"), { recursive: true });
      await Deno.writeTextFile(hub.remote(join(".m-gpux/sessions", `${sandbox.app.name}.json`)), "{");
      if (when === "after `stop`" || when === "when Modal refuses") {
        await Deno.remove(hub.remote(join(".m-gpux/sessions", `${sandbox.app.name}.json`)));
      }
      await end(sandbox);
      await watcherToFinish(hub);
      assert.equal(hub.sandbox, sandbox);
      assert.match(hook.posts.pop().body.text, message);
    });
  }
});

Deno.test("Ctrl-C while the next attempt waits for a GPU leaves nothing", async () => {
  await using hub = await newJob();
  const run = hub.user.start(["hub", "run", "job.py", "--yes", "--restarts", "3"]);
  const first = await attemptThatSays(hub, 1, "attempt 1");
  hub.modal.withholdCapacity();
  await hub.modal.preempt(first);
  await run.waitFor(/starts again/);
  run.kill("SIGINT");
  assert.equal((await run.finished).code, 130);
  hub.assertNothingLeft();
});

Deno.test("--notify works alone, and its address is shown nowhere", async () => {
  await using hub = await newJob();
  await using hook = startWebhook(404);
  const { user } = hub;
  await user.write("go", "");
  const args = ["hub", "run", "job.py", "--notify"];
  const results = [
    await user.run([...args, hook.url, "--yes", "--verbose"]),
    await user.run([...args, hook.url, "--dry-run"]),
    await user.run([...args, hook.url, "--export", "out"]),
    await user.run([...args, hook.url.replace("http", "ftp")]),
  ];
  assert.deepEqual(results.map(({ code }) => code), [0, 0, 2, 2], results[0].stderr);
  assert.deepEqual(hook.posts.map(({ body }) => / has finished\. Time/.test(body.text)), [true]);
  assert.match(results[0].stderr, /cannot post to the address of --notify: it answered with status 404/);
  assert.ok(!JSON.stringify(results).includes(hook.secret));
  hub.assertNothingLeft();
});
