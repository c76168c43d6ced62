import assert from "node:assert/strict";
import { newHub } from "../../support/hub.ts";
import { inTerminal, KEYS } from "../../support/terminal.ts";

const PROMPT = /[$#] ?$/;
const FULL_SCREEN = `
import curses
def main(screen):
    while screen.addstr(5, 20, "%d rows, %d columns" % screen.getmaxyx()) or screen.getch() != ord("q"):
        screen.erase()
curses.wrapper(main)
`;

Deno.test("the wizard asks for a GPU and a script, and its plan can be edited, saved and launched again", async () => {
  await using hub = await newHub();
  const { user } = hub;
  await user.write("train.py", "import sys; print('trained with', *sys.argv[1:])");
  const EDITOR = await user.install("editor", `#!/bin/sh\nsed -i.bak 's/^args = .*/args = ["--fast"]/' "$1"\n`);
  const terminal = await inTerminal(user, ["hub"], { env: { EDITOR } });
  await terminal.waitFor(/T4 +16 GB +\$0\.83 an hour[^]*H100 +80 GB +\$4\.19 an hour[^]*CPU only +\$0\.24 an hour/);
  await terminal.answer(/Which GPU/, KEYS.down + KEYS.enter);
  await terminal.answer(/What do you want/, KEYS.down + KEYS.enter);
  await terminal.answer(/Which script/);
  await terminal.answer(/What next/, KEYS.down + KEYS.enter);
  await terminal.waitFor(/"--fast"/);
  await terminal.answer(/What next/, KEYS.down + KEYS.down + KEYS.enter);
  await terminal.answer(/Save under/, `quick${KEYS.enter}`);
  assert.deepEqual(hub.modal.all("vo"), []);
  await terminal.answer(/What next/);
  const { code, screen, cooked } = await terminal.finish();
  assert.deepEqual([code, cooked, hub.sandbox.task.gpuType], [0, true, "L4"], screen);
  assert.match(screen, /trained with --fast/);

  assert.equal((await user.ok(["hub", "--plan", "quick", "--yes"])).stdout, "trained with --fast\n");
  const { plan } = (await user.ok(["hub", "jupyter", "--plan", "quick", "--dry-run", "--json"])).json;
  assert.deepEqual([plan.mode, plan.gpu, plan.script], ["jupyter", "L4", undefined]);
  hub.assertNothingLeft();
});

Deno.test("the shell is a real terminal, and leaving it stops the session", async () => {
  await using hub = await newHub();
  const { user } = hub;
  await user.write("screen.py", FULL_SCREEN);
  const terminal = await inTerminal(user, ["hub", "shell"], { columns: 110, rows: 45 });
  await terminal.answer(/What next/);
  await terminal.waitFor(PROMPT);

  await terminal.type("sh -c 'echo $((6 * 7)); exec sleep 600'\r");
  await terminal.waitFor(/^42$/m);
  await terminal.type(KEYS.ctrlC);
  await terminal.waitFor(PROMPT);
  await terminal.type('echo "code $? é日本" | tee note.txt; yes | head -1\r');
  await terminal.waitFor(/^code 130 é日本\ny\n.*[$#] ?$/m);

  await terminal.type("stty -onlcr; printf 'ab\\ncd\\r\\n'; stty onlcr\r");
  await terminal.waitFor(/^ab\n {2}cd$/m);

  await terminal.type("python screen.py\r");
  await terminal.waitFor(/45 rows, 110 columns/);
  assert.equal(terminal.emulator.buffer.active.type, "alternate");
  await terminal.resize(90, 30);
  await terminal.waitFor(/30 rows, 90 columns/);
  await terminal.type("q");
  await terminal.waitFor(PROMPT);
  await terminal.type(KEYS.ctrlD);

  const { code, screen, cooked } = await terminal.finish();
  assert.deepEqual([code, cooked], [0, true], screen);
  assert.equal(await user.read("note.txt"), "code 130 é日本\n");
  hub.assertNothingLeft();
});

Deno.test("a shell that leaves a job behind keeps its session, to which another terminal can return", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  const first = await inTerminal(user, ["hub", "shell", "--yes", "--gpu", "none"]);
  await first.waitFor(PROMPT);
  await first.type("nohup sleep 600 & exit\r");
  const left = await first.finish();
  assert.equal(left.code, 0);
  assert.match(left.screen, /still running, at \$0\.24 an hour[^]*m-gpux stop m-gpux-hub-project-/);

  const other = await hub.detach("shell");
  assert.equal((await user.run(["hub", "open"])).code, 2);
  const second = await inTerminal(user, ["hub", "open"]);
  await second.answer(/Which session/);
  await second.waitFor(PROMPT);
  await second.type("printf '\\e[?1049h'; nvidia-smi --query-gpu=name --format=csv,noheader\r");
  await second.waitFor(/NVIDIA T4/);
  await modal.preempt(other.sandbox);
  const { screen, cooked } = await second.finish();
  assert.match(screen, /was preempted/);
  assert.deepEqual([cooked, second.emulator.buffer.active.type], [true, "normal"]);
  assert.equal(modal.runningTasks().length, 1);
});

Deno.test("closing the terminal of a shell stops its session", async () => {
  await using hub = await newHub();
  const terminal = await inTerminal(hub.user, ["hub", "shell", "--yes"]);
  await terminal.waitFor(PROMPT);
  await terminal.kill("SIGHUP");
  await terminal.finish();
  hub.assertNothingLeft();
});

Deno.test("the whole home folder, a large upload and a blown budget are each asked about", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  const refused = await user.run(["hub", "jupyter", "--yes"], { cwd: user.home });
  assert.equal(refused.code, 2);
  assert.match(refused.stderr, /is your whole home folder[^]*--upload-home/);
  const home = await inTerminal(user, ["hub", "jupyter"], { cwd: user.home });
  await home.answer(/.*Upload all of it/);
  assert.equal((await home.finish()).code, 130);

  await Deno.truncate(await user.write("sparse.bin", ""), 2 ** 31);
  await user.ok(["billing", "budget", "1"]);
  const large = await inTerminal(user, ["hub", "jupyter", "--gpu", "B300:8"]);
  await large.answer(/What next/);
  await large.waitFor(/pass the monthly budget of \$1\.00/);
  await large.answer(/Launch anyway/, "y");
  await large.answer(/.*large upload: 1 file, 2\.0 GiB/);
  assert.equal((await large.finish()).code, 130);
  assert.deepEqual([modal.requests("BlobCreate"), modal.all("ap")], [[], []]);
});
