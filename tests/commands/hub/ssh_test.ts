import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { newHub } from "../../support/hub.ts";
import { inTerminal } from "../../support/terminal.ts";
import { eventually, freePort } from "../../support/wait.ts";

const STUB_EDITOR = `#!/bin/sh
printf '%s\\n' "$@" > "$HOME/opened"
host=\${2#vscode-remote://ssh-remote+}
exec ssh -F "$HOME/.ssh/config" -T "\${host%%/*}" bash < "$HOME/editor.sh"
`;

Deno.test("OpenSSH joins a session", async (t) => {
  await using hub = await newHub();
  const { modal, user } = hub;
  user.env.MGPUX_HOME = join(user.home, "it's 100% home");
  modal.addSecret("keys", { API_KEY: "two\nlines 'quoted' $HOME" });
  await hub.detach("shell", "--secret", "keys");
  const { host, configFile, config } = (await user.ok(["hub", "ssh", "--print-config", "--json"])).json;
  const run = (...command) => user.spawn(command, { stdin: "" }).finished;

  await t.step("through no open port, and without the user's own files", () => {
    assert.equal(host, "mgpux-project");
    assert.deepEqual(hub.sandbox.tunnels, []);
    assert.ok(!config.includes(modal.workspace.tokenSecret));
    assert.equal(existsSync(join(user.home, ".ssh")), false);
  });

  await t.step("a command has its arguments, stdin, exit code, and the session's Python and secrets", async () => {
    const program = "import os, psutil, sys; print(os.getcwd(), os.environ['API_KEY'], sys.argv[1], input()); exit(7)";
    const { code, stdout } = await user.run(["hub", "ssh", "--", "python", "-c", program, "a $b"], { stdin: "in\n" });
    assert.equal(stdout, `${Deno.realPathSync(hub.remote("."))} two\nlines 'quoted' $HOME a $b in\n`);
    assert.equal(code, 7);
  });

  await t.step("scp and rsync copy both ways", async () => {
    const content = randomBytes(3_000_000);
    await user.write("up.bin", content);
    assert.equal((await run("scp", "-F", configFile, "up.bin", `${host}:there.bin`)).code, 0);
    assert.equal((await run("rsync", "-a", "-e", `ssh -F "${configFile}"`, `${host}:there.bin`, "down.bin")).code, 0);
    assert.ok(content.equals(await Deno.readFile(join(user.cwd, "down.bin"))));
  });

  await t.step("a shell has a terminal that resizes, and a port is forwarded", async () => {
    const [local, remote] = [freePort(), freePort()];
    const terminal = await inTerminal(user, ["hub", "ssh", "--forward", `${local}:${remote}`], {
      columns: 90,
      rows: 30,
    });
    await terminal.waitFor(/[$#] ?$/);
    await terminal.resize(70, 20);
    await eventually(async () => {
      await terminal.type("stty size\r");
      return await terminal.waitFor(/^20 70$/m, { timeoutMs: 2000 });
    });
    await terminal.type(`echo served > page; python -m http.server -b 127.0.0.1 ${remote}\r`);
    await eventually(async () => await (await fetch(`http://127.0.0.1:${local}/page`)).text() === "served\n");
    await terminal.type("\x03");
    await terminal.waitFor(/Keyboard interrupt[^]*[$#] ?$/);
    await terminal.type("exit 3\r");
    const { code, screen, cooked } = await terminal.finish();
    assert.match(screen, /is still running/);
    assert.deepEqual([code, cooked], [3, true]);
  });

  await t.step("a host with another key is refused, and so is a key that was not let in", async () => {
    await run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "other");
    await user.write("known", `${hub.sandbox.app.name} ${await user.read("other.pub")}`);
    const changed = await run("ssh", "-F", configFile, "-o", "UserKnownHostsFile=known", host, "true");
    assert.match(changed.stderr, /Host key verification failed/);
    await user.write("config", config.replace(/IdentityFile .*/, "IdentityFile other"));
    assert.match((await run("ssh", "-F", "config", host, "true")).stderr, /Permission denied \(publickey\)/);
  });

  await t.step("a second session gets a host of its own, and an ended one gives its name back", async () => {
    const first = hub.sandbox;
    const hostOf = async ({ app }) => (await user.ok(["hub", "ssh", app, "--print-config", "--json"])).json.host;
    assert.match(await hostOf(await hub.detach("shell")), /^mgpux-project-\w{6}$/);
    await modal.stopApp(first.app);
    assert.match((await run("ssh", "-F", configFile, host, "true")).stderr, /Cannot connect: .* was stopped/);
    assert.equal(await hostOf(await hub.detach("shell")), host);
    assert.ok(!(await user.read(configFile)).includes(first.app.name));
  });
});

Deno.test("`hub code` starts a session, opens the editor on it, and keeps the editor's server for the next", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  const own = await user.write("../.ssh/config", "Host work\n  User me\n");
  const lacking = await user.run(["hub", "code", "--editor", "cursor", "--yes"], { env: { PATH: user.home } });
  assert.match(lacking.stderr, /no `cursor` command/);
  await user.install("code", STUB_EDITOR);
  assert.match((await user.run(["hub", "code"])).stderr, /needs this line[^]*Include [^]*--yes/);
  assert.deepEqual([await user.read(own), modal.all("ap")], ["Host work\n  User me\n", []]);

  const server = "~/.vscode-server/cli/servers/Stable-1";
  await user.write(
    "../editor.sh",
    `
    [ -x ${server}/node ] || { mkdir -p ${server}; echo > ${server}/node; chmod +x ${server}/node; echo download >> seen; }
    [ -e ${server}/pid.txt ] && echo running >> seen
    echo 1 > ${server}/pid.txt`,
  );
  await user.ok(["hub", "code", "--yes", "--max-cost", "0.1", "--idle", "15s"]);
  assert.equal(await user.read("../opened"), "--folder-uri\nvscode-remote://ssh-remote+mgpux-project/workspace\n");
  assert.equal((await hub.report()).reason, "idle");

  const { json } = await user.ok(["hub", "code", "--yes", "--json"]);
  assert.equal(await user.read(hub.remote("seen")), "download\n");
  const again = await user.ok(["hub", "code", "--gpu", "H100", "--json"]);
  assert.equal(again.json.app, json.app);
  assert.match(again.stderr, /Not used: --gpu\./);
  assert.equal(await user.read(own), `Include "${json.configFile}"\nHost work\n  User me\n`);

  await modal.stopApp(hub.sandbox.app);
  await user.write("../editor.sh", "exit 1");
  assert.match((await user.run(["hub", "code", "--yes"])).stderr, /Cannot open VS Code[^]*Nothing is left running/);
  assert.deepEqual(modal.runningTasks(), []);
});

Deno.test("typing and saving keep a session awake, an open editor does not, and the cost limit ends both", async () => {
  await using hub = await newHub();
  const { user } = hub;
  const idleSeconds = 8;

  /** A session of its own volume with a connection, over which `input` is sent again and again. */
  async function connect(name, flags, sshFlags, script, input = "") {
    const { app, sandbox } = await hub.detach(
      "shell",
      "--gpu",
      "none",
      "--volume",
      name,
      "--idle",
      `${idleSeconds}s`,
      ...flags,
    );
    const { host, configFile } = (await user.ok(["hub", "ssh", app, "--print-config", "--json"])).json;
    const ssh = user.spawn(["ssh", "-F", configFile, sshFlags, host]);
    await ssh.write(`${script}\necho $((6 * 7))\n`);
    await ssh.waitFor(/42/);
    const timer = setInterval(() => ssh.write(input), 500);
    const rest = () => clearInterval(timer);
    return { sandbox, ssh, rest, [Symbol.dispose]: rest };
  }

  using typist = await connect("typist", [], "-tt", "", " ");
  using saver = await connect("saver", [], "-T", "mkdir src", "echo edit > src/a.py\n");
  // An editor starts $SHELL on a terminal of its own making.
  const panel = `exec python -c 'import os, pty; pty.spawn(os.environ["SHELL"])'`;
  using inEditor = await connect("panel", [], "-T", panel, " ");
  const server = `mkdir -p ~/.vscode-server; cd ~/.vscode-server; cp /bin/sh node
    echo 'while :; do head -c 100000 /dev/zero > /dev/null; sleep 0.1; done' > main.js; "$PWD/node" "$PWD/main.js" & cd -
    while sleep 1; do date; done > waiting.txt &`;
  using leftOpen = await connect("window", [], "-T", server, "date >> server.log\n");

  assert.equal((await hub.report(leftOpen.sandbox)).reason, "idle");
  assert.equal((await leftOpen.ssh.finished).code, 255);
  const workers = [typist, saver, inEditor];
  assert.deepEqual(workers.map(({ sandbox }) => sandbox.task.finishedAt), [0, 0, 0]);
  workers.forEach(({ rest }) => rest());
  using capped = await connect("capped", ["--cpu", "64", "--max-cost", "0.03"], "-tt", "", " ");
  assert.equal((await hub.report(capped.sandbox)).reason, "max-cost");
  for (const { sandbox } of workers) assert.equal((await hub.report(sandbox)).reason, "idle");
});
