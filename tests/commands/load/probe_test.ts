import assert from "node:assert/strict";
import { join } from "node:path";
import { newUser } from "../../support/cli.ts";
import { startModal, Status } from "../../support/modal/mod.ts";
import { assertRestored, fittedScreen } from "../../support/screen.ts";
import { inTerminal, KEYS } from "../../support/terminal.ts";
import { eventually } from "../../support/wait.ts";

const BUSY = { "utilization.gpu": "83 %", "memory.used": "9216 MiB", "temperature.gpu": "61", "power.draw": "70.1 W" };
const STARTS_SOMETHING = /Create|Publish|FunctionMap|Scheduling/;

Deno.test("a probe that has nothing to attach to says why, and starts nothing", async () => {
  await using modal = await startModal();
  await using user = await newUser(modal.env());
  const refusal = async (args, code, message) => {
    const result = await user.run(["load", "probe", ...args]);
    assert.match(result.stderr, message);
    assert.equal(result.code, code);
  };
  const app = modal.addApp({ name: "m-gpux-llm-api" });
  modal.addTask(modal.addApp({ name: "someone-elses" }));

  await refusal([], 1, /Nothing is running.*never starts a container[^]*serve warmup/);
  await refusal(["m-gpux-llm-apy"], 1, /no app "m-gpux-llm-apy"[^]*Did you mean `m-gpux-llm-api`/);
  await refusal(["--interval", "0.1"], 2, /between 1 second and 1 hour/);
  modal.addTask(app, { startedAt: 0 });
  await refusal(["llm-api"], 1, /waiting for a machine/);
  modal.fault({ rpc: "TaskList", code: Status.PERMISSION_DENIED, details: "No access" });
  await refusal([], 1, /Cannot list containers: No access/);
  assert.deepEqual(modal.calls.filter(({ rpc }) => STARTS_SOMETHING.test(rpc) || rpc === "TaskExecStart"), []);
});

Deno.test("a probe reads the containers of deployments and of hub sessions", async (t) => {
  await using modal = await startModal();
  await using user = await newUser(modal.env());
  const served = modal.addApp({ name: "m-gpux-llm-api" });
  const task = modal.addTask(served, { gpuType: "L4", gpuCount: 2 });
  modal.containerOf(task).setGpus(BUSY, { "utilization.gpu": "[N/A]" });
  const notebook = modal.addSandbox(modal.addApp({ name: "m-gpux-hub-thesis-1a2b" }), { gpuType: "T4" });
  modal.addSandbox(modal.addApp({ name: "m-gpux-hub-notes-3c4d" }));

  await t.step("as JSON, with null for what the driver does not give", async () => {
    const { json } = await user.ok(["load", "probe", "llm-api", "--json"]);
    assert.partialDeepStrictEqual(json, { app: "m-gpux-llm-api", container: task.id, gpuError: null });
    assert.deepEqual(json.gpus.map((gpu) => [gpu.utilization_percent, gpu.memory_used_mib]), [[83, 9216], [null, 0]]);
    assert.ok(json.disk.used_gib > 0 && json.disk.total_gib > json.disk.used_gib);
  });

  await t.step("as plain text in a pipe", async () => {
    const { stdout } = await user.ok(["load", "probe", "m-gpux-llm-api"]);
    assert.match(stdout, /GPU 0 NVIDIA L4[^]* 83%\n.* 9.0 \/ 22.5 GiB\n.* 61 °C\n.* 70 \/ 72 W\n\nGPU 1[^]* –\n/);
    assert.ok(!stdout.includes("\x1b"));
  });

  await t.step("a session without a GPU", async () => {
    assert.match(
      (await user.ok(["load", "probe", "notes-3c4d", "--once"])).stdout,
      /has no GPU[^]*\nContainer .*\nCPU.*\nRAM.*\nDisk/,
    );
  });

  await t.step("a driver that fails is not taken for a missing GPU", async () => {
    const script = "#!/bin/sh\necho 'Failed to initialize NVML: Unknown Error'; exit 255\n";
    await Deno.writeTextFile(join(modal.containerOf(notebook.task).bin, "nvidia-smi"), script);
    assert.match((await user.ok(["load", "probe", "thesis-1a2b"])).stdout, /No GPU figures: Failed to initialize NVML/);
  });

  await t.step("with several containers and no terminal, it names what to pass", async () => {
    const second = modal.addTask(served);
    const [several, same, chosen] = await Promise.all(
      [[], ["llm-api"], ["llm-api", "--container", second.id, "--json"]].map((args) =>
        user.run(["load", "probe", ...args])
      ),
    );
    assert.deepEqual([several.code, same.code], [2, 2]);
    assert.match(several.stderr, /m-gpux-hub-notes-3c4d/);
    assert.match(same.stderr, new RegExp(`--container[^]*${second.id}`));
    assert.equal(chosen.json.container, second.id);
  });

  await t.step("every command is short-lived and has no terminal, and none started a container", () => {
    const execs = modal.requests("TaskExecStart");
    assert.ok(execs.length >= 5 && execs.every(({ timeoutSecs, ptyInfo }) => timeoutSecs <= 30 && !ptyInfo));
    assert.deepEqual(modal.calls.filter(({ rpc }) => STARTS_SOMETHING.test(rpc)), []);
  });
});

Deno.test("the live probe", async (t) => {
  await using modal = await startModal();
  await using user = await newUser(modal.env());
  const task = modal.addTask(modal.addApp({ name: "m-gpux-llm-api" }), { gpuType: "H100", gpuCount: 8 });
  const sandbox = modal.addSandbox(modal.addApp({ name: "m-gpux-hub-thesis-1a2b" }), { gpuType: "L4" });
  const open = (...args) => inTerminal(user, ["load", "probe", "--interval", "1", ...args], { columns: 80, rows: 24 });

  await t.step("follows the picked container, outlasts a failure, and quits on the first q", async () => {
    const terminal = await open();
    await terminal.answer(/Which container/);
    await terminal.waitFor(/m-gpux-hub-thesis-1a2b[^]*Utilisation ·* +·+ +0%/);
    modal.containerOf(sandbox.task).setGpus(BUSY);
    await terminal.waitFor(/Utilisation +■+·+ +83% +▁+▆/);

    const lift = modal.fault({ rpc: "TaskExecStart", code: Status.PERMISSION_DENIED, details: "Not now" });
    await terminal.waitFor(/83%[^]*Retrying. Cannot probe "m-gpux-hub-thesis-1a2b": Not now/);
    lift();
    await terminal.waitFor(/^(?![^]*Retrying)[^]*83% .*▆ +▆/);

    await terminal.type("q");
    assert.match(await assertRestored(terminal, 0), /still running. `m-gpux stop m-gpux-hub-thesis-1a2b`/);
  });

  await t.step("fits eight GPUs into 80 by 24, and exits on Ctrl-C", async () => {
    const terminal = await open("llm-api");
    const screen = (await fittedScreen(terminal)).join("\n");
    assert.equal(screen.match(/GPU \d .* 0% .* 0.0 \/ 22.5 GiB +34 °C +16 \/ 72 W/g).length, 8);
    assert.match(screen, /Disk/);
    await terminal.type(KEYS.ctrlC);
    await assertRestored(terminal, 130);
  });

  await t.step("ends with its container", async () => {
    const terminal = await open("llm-api");
    await fittedScreen(terminal);
    await modal.stopTask(task);
    assert.match(await assertRestored(terminal, 0), /The container of "m-gpux-llm-api" has ended/);
  });
});

Deno.test("a hub session that is only being probed still stops itself", async () => {
  await using modal = await startModal();
  await using user = await newUser({ ...modal.env(), ...modal.tunnelTrust() });
  const launch = user.ok(["hub", "jupyter", "--gpu", "T4", "--idle", "5s", "--detach", "--no-open", "--yes"]);
  const { task, output } = await eventually(() => modal.all("sb")[0]);
  // A working GPU holds the session up until the probe is attached.
  modal.containerOf(task).setGpus(BUSY);
  await launch;
  const terminal = await inTerminal(user, ["load", "probe", "--interval", "1s"]);
  await terminal.waitFor(/83%/);

  modal.containerOf(task).setGpus();
  await terminal.waitFor(/has ended/);
  await assertRestored(terminal, 0);
  assert.match(output[1].join("") + output[2].join(""), /idle|no activity/i);
});
