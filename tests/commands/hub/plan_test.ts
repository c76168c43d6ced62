import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { formatElapsed } from "../../../lib/base/format.ts";
import { newUser } from "../../support/cli.ts";
import { newHub } from "../../support/hub.ts";
import { testPython } from "../../support/python.ts";

Deno.test("a dry run needs no account, changes nothing, and prints a plan that flags can change", async () => {
  await using user = await newUser();
  const script = (await user.write("e\u0301.py", "12345")).normalize();
  await user.write(".env", "KEY=1");
  const dry = await user.ok(["hub", "run", script, "--dry-run", "--gpu", "a10:2", "--pip", "tqdm", "--", "-v"]);
  assert.match(dry.stderr, /\$2\.44 an hour[^]*at the latest after 12h \(\$29\.25\)[^]*1 file, 5 B/);

  await user.write("../saved.toml", Buffer.from(`\ufeff${dry.stdout.replaceAll("\n", "\r\n")}`, "utf16le"));
  const again = ["hub", "run", "--plan", "../saved.toml", "--idle", "off", "--pip", "rich", "--dry-run", "--json"];
  const { plan, files } = (await user.ok(again)).json;
  assert.deepEqual(files, ["e\u0301.py"]);
  const { script: name, args, gpu, idle, pip } = plan;
  assert.deepEqual([name, args, gpu, idle, pip], [files[0], ["-v"], "A10:2", "off", ["tqdm", "rich"]]);
  assert.equal(existsSync(user.mgpuxHome), false);
});

Deno.test("the summary names the time limit that the session gets, and no more money than its cap", async () => {
  await using hub = await newHub();
  const limits = [
    [["--max-cost", "0.4"], "$0.40"],
    [["--max-time", "24h"], "$"],
    [["--max-cost", "1", "--gpu", "B200:8"], "$1.00"],
  ];
  for (const [flags, cost] of limits) {
    const { json, stderr } = await hub.user.ok(["hub", "shell", "--detach", "--yes", "--json", ...flags]);
    const [summary] = stderr.match(/at the latest .*/);
    assert.ok(summary.includes(`after ${formatElapsed(json.maxSeconds)} (${cost}`), `${summary} ${json.maxSeconds}`);
  }
});

Deno.test("what cannot work is refused before anything is made", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  await user.write(".gitignore", "private.py");
  for (const name of ["train.py", "private.py", "notes.txt"]) await user.write(name, "");
  await user.write("windows.sh", "echo\r\n");
  const refusals = [
    [["hub"], /no terminal[^]*hub jupyter/],
    [["hub", "jupyter"], /Add --yes to launch/],
    [["hub", "shell", "--yes"], /A shell needs a terminal/],
    [["hub", "run"], /"script" is missing/],
    [["hub", "run", "trian.py"], /no such file[^]*Did you mean .train\.py/],
    [["hub", "run", "private.py"], /left out of the upload[^]*\.mgpuxignore/],
    [["hub", "run", "windows.sh"], /Windows line ends/],
    [["hub", "run", "notes.txt"], /not a \.py, \.sh or \.ipynb file/],
    [["hub", "pull", "../x"], /not a path inside this folder/],
  ];
  for (const [args, message] of refusals) {
    const { code, stderr } = await user.run(args);
    assert.match(stderr, message);
    assert.equal(code, 2, stderr);
  }
  assert.match((await user.run(["hub", "pull"])).stderr, /there is no volume "m-gpux-files-project-/);
  assert.deepEqual([...modal.all("ap"), ...modal.all("vo")], []);
});

Deno.test("Modal's own client runs an export as the same sandbox, and `hub pull` reads its files", async () => {
  await using hub = await newHub();
  const { modal, user } = hub;
  await user.write("requirements.txt", "tqdm");
  await user.write("job.py", "import sys\nopen('out.txt', 'w').write(sys.argv[1])\nprint('one'); sys.exit(5)");
  const argument = `'''""" \\ $x\n\u2028é`;
  const launch = (...flags) => ["hub", "run", "job.py", "--gpu", "L4", "--max-cost", "3", ...flags, "--", argument];
  await user.ok(launch("--export", "../exported"));
  assert.deepEqual(modal.calls, []);

  const { python } = await testPython();
  const run = () => user.spawn([python, "-m", "modal", "run", "--quiet", "../exported/modal_runner.py"]).finished;
  const first = await run();
  assert.deepEqual([first.code, first.stdout.match(/^one$/gm)], [5, ["one"]], first.stderr);
  const theirs = hub.sandbox;
  await user.ok(["hub", "pull"]);
  assert.equal(await user.read("out.txt"), argument);

  await Deno.writeTextFile(hub.remote("requirements.txt"), "remote work");
  await user.write("requirements.txt", "tqdm\n");
  await user.write("job.py", "print('two')");
  const second = await run();
  assert.deepEqual([second.code, second.stdout.match(/^two$/gm)], [0, ["two"]], second.stderr);
  assert.match(second.stderr, /Not replacing the volume's own requirements\.txt/);

  await user.ok(launch("--yes"));
  const essence = ({ app, image, volumes, definition: { entrypointArgs, timeoutSecs, workdir, resources } }) => ({
    tags: app.tags,
    command: entrypointArgs.filter((word) => !word.includes(app.description)),
    steps: image.commands.filter((command) => /^(COPY|RUN (apt-get update && |uv |cd ))/.test(command)),
    volumes: volumes.map(({ mountPath, volume }) => [mountPath, volume.name]),
    reserved: [resources.gpuConfig.gpuType, resources.milliCpu, resources.memoryMb],
    limits: [timeoutSecs, workdir],
  });
  assert.deepEqual(essence(theirs), essence(hub.sandbox));
  hub.assertNothingLeft();

  await user.write("requirements.txt", "--index-url https://me:hunter2@example.com/simple");
  const refused = await user.run(launch("--export", "../other"));
  assert.deepEqual([refused.code, existsSync(`${user.home}/other`), /hunter2/.test(refused.stderr)], [2, false, false]);
});
