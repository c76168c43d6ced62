import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { jupyterAt, newHub } from "../../support/hub.ts";
import { eventually } from "../../support/wait.ts";

/** Long enough that a busy machine gets from one step to the next within it. */
const IDLE_SECONDS = 8;

Deno.test("real JupyterLab: private, awake while a cell runs, and stopped when only a tab is open", async (t) => {
  await using hub = await newHub();
  const { modal, user, client } = hub;
  const opened = `${user.home}/opened`;
  const BROWSER = await user.install("browser", `#!/bin/sh\nprintf %s "$1" > '${opened}'\n`);
  await user.write("random.py", "raise SystemExit('the folder must not shadow what Jupyter imports')");
  const launch = user.start(["hub", "jupyter", "--yes", "--verbose", "--idle", `${IDLE_SECONDS}s`], {
    env: { BROWSER },
  });
  const [link] = await launch.waitFor(/^https:\S+/m, { timeoutMs: 120_000 });
  const jupyter = jupyterAt(link, client);
  // The link answers the moment that it is printed.
  await jupyter.call("/api/contents/random.py");
  await Deno.remove(hub.remote("random.py"));
  const kernel = await jupyter.kernel();
  const cell = kernel.run(`
import hashlib, os, pathlib, time
data = os.urandom(9_000_000)
pathlib.Path("weights 模型.bin").write_bytes(data)
time.sleep(${IDLE_SECONDS + 2})
while not pathlib.Path("go").exists():
    time.sleep(0.2)
print(hashlib.sha256(data).hexdigest(), end="")`);

  await t.step("a missing or wrong token is refused", async () => {
    assert.match(jupyter.token, /^[\da-f]{48}$/);
    for (const path of ["/api/contents", "/api/kernels", "/api/terminals", `/api/contents?token=${"0".repeat(48)}`]) {
      const response = await fetch(jupyter.origin + path, { client });
      await response.body.cancel();
      assert.equal(response.status, 403, path);
    }
    const socket = new WebSocket(`${jupyter.origin.replace("https", "wss")}/api/kernels/${kernel.id}/channels`, {
      client,
    });
    assert.equal((await new Promise((done) => socket.onopen = socket.onerror = done)).type, "error");
  });

  await t.step("the link is opened, and another terminal gets the same one", async () => {
    assert.equal(await eventually(() => Deno.readTextFileSync(opened) || null), link);
    const { stdout, stderr } = await user.ok(["hub", "open", "--no-open"], { cwd: user.home });
    assert.equal(stdout.trim(), link);
    assert.match(stderr, /still running, at \$0\.83 an hour/);
  });

  let digest;
  const tab = await jupyter.kernel(kernel.id);
  await t.step("a silent cell outlasts the idle time, even when a second tab joins", async () => {
    await tab.request("kernel_info_request", {}, "control");
    await Deno.writeTextFile(hub.remote("go"), "");
    digest = await cell;
    assert.match(digest, /^[\da-f]{64}$/);
    assert.equal(hub.sandbox.task.finishedAt, 0);
  });

  await t.step("an idle kernel with a polling tab and a probe is stopped", async () => {
    const probe = user.start(["load", "probe", "--once", "--json"]);
    await eventually(async () => {
      for (const path of ["kernels", "sessions", "contents"]) await jupyter.call(`/api/${path}`).catch(() => {});
      await new Promise((resolve) => setTimeout(resolve, 500));
      return hub.sandbox.task.finishedAt > 0;
    });
    await probe.finished;
    const { code, stderr } = await launch.finished;
    assert.equal(code, 0, stderr);
    assert.match(stderr, /stopped itself because it was idle/);
    hub.assertNothingLeft();
    kernel.socket.close();
    tab.socket.close();
  });

  await t.step("a file that the cell wrote comes back whole, by itself and with pull", async () => {
    await user.ok(["hub", "pull", "--to", "../elsewhere"]);
    for (const folder of [user.cwd, `${user.home}/elsewhere`]) {
      assert.equal(
        createHash("sha256").update(await Deno.readFile(`${folder}/weights 模型.bin`)).digest("hex"),
        digest,
      );
      assert.equal(existsSync(`${folder}/.m-gpux`), false);
    }
  });

  await t.step("the token is in no request to Modal, log or message", () => {
    const requests = modal.calls.map(({ raw }) => new TextDecoder().decode(raw));
    const log = Object.values(hub.sandbox.output).flat().join("");
    assert.match(log, /Jupyter Server .* is running/);
    assert.equal([...requests, log, launch.stderr].some((text) => text.includes(jupyter.token)), false);
  });
});

Deno.test("a web shell needs its token and follows the window, and Ctrl-C brings its files home", async () => {
  await using hub = await newHub();
  const { user, client } = hub;
  const launch = user.start(["hub", "shell", "--web", "--yes", "--no-open", "--gpu", "none"]);
  const [link] = await launch.waitFor(/^https:\S+\/terminals\/1\?token=\w+/m, { timeoutMs: 120_000 });
  const jupyter = jupyterAt(link, client);
  const stranger = await fetch(`${jupyter.origin}/terminals/1`, { client, redirect: "manual" });
  await stranger.body?.cancel();
  assert.match(stranger.headers.get("location"), /^\/login/);

  const { socket, messages, send } = await jupyter.connect("/terminals/websocket/1");
  const shown = () => messages.filter(([type]) => type === "stdout").map(([, text]) => text).join("");
  await eventually(() => /[$#] $/.test(shown()));
  send(["set_size", 31, 117]);
  send(["stdin", "until stty size | grep 117 > size.txt; do sleep 0.1; done; echo $((6 * 7))\r"]);
  await eventually(() => shown().includes("42\r"));
  socket.close();

  launch.kill("SIGINT");
  assert.equal((await launch.finished).code, 0);
  assert.equal(await user.read("size.txt"), "31 117\n");
  hub.assertNothingLeft();
});
