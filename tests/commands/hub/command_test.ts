import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { commandOf } from "../../../lib/hub/session/command.ts";
import { newUser } from "../../support/cli.ts";
import { newHub } from "../../support/hub.ts";

const RUN = ["hub", "run", "--yes", "--gpu", "none"];

/** As an old Jupyter on another machine saved it: no cell ids, a kernel of its own, and outputs. */
function notebook(...sources) {
  const outputs = [{ output_type: "stream", name: "stdout", text: "stale" }];
  return JSON.stringify({
    nbformat: 4,
    nbformat_minor: 0,
    metadata: { kernelspec: { name: "conda-env-thesis-py", display_name: "thesis" }, colab: { provenance: [] } },
    cells: sources.map((source) => ({
      cell_type: "code",
      source: [source],
      metadata: {},
      outputs,
      execution_count: 9,
    })),
  });
}

const outputsOf = (text) =>
  JSON.parse(text).cells.map(({ outputs }) => outputs.map(({ text, ename }) => ename ?? text.join("")).join(""));

Deno.test("what follows -- is the command, with its arguments intact", async () => {
  await using hub = await newHub();
  const { user } = hub;
  await user.write("pkg/train.py", "import json, os, sys\nprint(json.dumps([os.environ['SEED'], *sys.argv[1:]]))\n");
  const words = ["a b", "$HOME", "--", "--gpu", ""];
  assert.deepEqual((await user.ok([...RUN, "--", "SEED=4", "python", "-m", "pkg.train", ...words])).json, [
    "4",
    ...words,
  ]);
  const missing = await user.run([...RUN, "--", "no-such-tool"]);
  assert.equal(missing.code, 127);
  assert.match(missing.stderr, /cannot run no-such-tool.*among the project's dependencies/);
  assert.deepEqual(commandOf({ command: ["train.py", "-x"] }), ["python", "./train.py", "-x"]);
});

Deno.test("a command is kept in a plan, and one that cannot start is refused before anything is paid for", async () => {
  await using user = await newUser();
  await user.write("train.py", "");
  await user.write("page.ipynb", "<!DOCTYPE html>");
  const dry = (...args) => user.run(["hub", "run", "--dry-run", ...args]);
  await user.write("../command.toml", (await dry("--", "make", "all")).stdout);
  await user.write("../script.toml", (await dry("train.py")).stdout);
  const [command, script, typo, quoted, page] = await Promise.all([
    dry("--json", "--plan", "../command.toml"),
    dry("--json", "--plan", "../script.toml", "--", "-x"),
    dry("--", "python", "-u", "trian.py"),
    dry("--", "python train.py"),
    dry("page.ipynb"),
  ]);
  assert.deepEqual([command.json.plan.command, script.json.plan.args], [["make", "all"], ["-x"]]);
  assert.match(typo.stderr, /no such file[^]*train\.py/);
  assert.match(quoted.stderr, /bash -c 'python train\.py'/);
  assert.match(page.stderr, /it is not a notebook/);
});

Deno.test("a notebook from any machine prints as it goes, and an error or a stop loses no output", async () => {
  await using hub = await newHub();
  const { user } = hub;
  await user.write(
    "n/bad.ipynb",
    Buffer.from(`\ufeff${notebook("print('première')", "1 / 0", "print(3)")}`, "utf16le"),
  );
  const bad = await user.run([...RUN, "n/bad.ipynb"]);
  assert.deepEqual([bad.code, bad.stdout], [1, "première\n"], bad.stderr);
  assert.match(bad.stderr, /ZeroDivisionError[^]*cell 2 of bad\.ipynb failed/);
  assert.deepEqual(outputsOf(await user.read("n/bad.ipynb")), ["première\n", "ZeroDivisionError", ""]);
  assert.equal((await user.ok([...RUN, "n/bad.ipynb", "--", "--allow-errors"])).stdout, "première\n3\n");

  const slow = "import time\ntry:\n  print('training')\n  time.sleep(600)\nexcept KeyboardInterrupt:\n  print('saved')";
  await user.write("slow.ipynb", notebook("print(1)", slow, "print(3)"));
  const run = user.start([...RUN, "slow.ipynb"]);
  await run.waitFor(/training/);
  assert.equal(outputsOf(await Deno.readTextFile(hub.remote("slow.ipynb")))[0], "1\n");
  await user.ok(["stop", "--yes"]);
  await run.finished;
  assert.deepEqual(outputsOf(await user.read("slow.ipynb")), ["1\n", "training\nsaved\n", ""]);
});
