import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { newHub } from "../../support/hub.ts";
import { inTerminal, KEYS } from "../../support/terminal.ts";

const RUN = ["hub", "run", "--yes", "--gpu", "none"];

Deno.test("deleted code never runs and is not destroyed, empty folders arrive, and executable bits come home", async () => {
  await using hub = await newHub();
  const { user } = hub;
  await user.write("model/__init__.py", "LR = 'old'");
  await user.write("old.csv", "1");
  await user.write("job.sh", "python -c 'import model; print(model.LR)' && echo > out/tool && chmod +x out/tool\n");
  await Deno.mkdir(join(user.cwd, "out"));
  assert.equal((await user.ok([...RUN, "job.sh"])).stdout, "old\n");
  assert.equal(Deno.statSync(join(user.cwd, "out/tool")).mode & 0o100, 0o100);

  for (const name of ["model", "old.csv"]) await Deno.remove(join(user.cwd, name), { recursive: true });
  await user.write("model.py", "LR = 'new'");
  const { stdout, stderr } = await user.ok([...RUN, "job.sh"]);
  const [, aside] = stderr.match(/set aside in (\S+) on the volume:\n +model\/__init__\.py\n.*--prune.*\n +old\.csv/);
  assert.equal(stdout, "new\n");
  assert.equal(await Deno.readTextFile(hub.remote(`${aside}/model/__init__.py`)), "LR = 'old'");
  assert.deepEqual(["model", "old.csv"].map((name) => existsSync(hub.remote(name))), [false, true]);

  const [, pruned] = (await user.ok([...RUN, "job.sh", "--prune"])).stderr.match(/set aside in (\S+)/);
  assert.deepEqual(["old.csv", `${pruned}/old.csv`].map((name) => existsSync(hub.remote(name))), [false, true]);
});

Deno.test("a dry run names what is left out", async () => {
  await using hub = await newHub();
  for (const name of ["x.py", "train.bin", "kaggle.json"]) await hub.user.write(name, "123");
  await hub.user.write(".gitignore", "*.bin");
  const { json } = await hub.user.ok([...RUN, "x.py", "--dry-run", "--json"]);
  assert.deepEqual(json.leftOut, [
    { path: "kaggle.json", reason: "credential", bytes: 3, atLeast: false, line: "!/kaggle.json" },
    { path: "train.bin", reason: "ignored", bytes: 3, atLeast: false, line: "!/train.bin" },
  ]);
  assert.match(json.warnings.join("\n"), /credentials[^]*kaggle\.json[^]*train\.bin \(3 B\): !\/train\.bin/);
});

Deno.test("the pull after a run asks before a very large download", async () => {
  await using hub = await newHub();
  await hub.user.write("job.sh", 'python -c \'open("huge.pt", "w").truncate(2 ** 31)\'\n');
  const terminal = await inTerminal(hub.user, ["hub", "run", "job.sh", "--gpu", "none"]);
  await terminal.answer(/What next/, KEYS.enter);
  await terminal.answer(/large download: 1 file, 2\.0 GiB/, KEYS.enter);
  const { code, screen } = await terminal.finish();
  assert.deepEqual([code, existsSync(join(hub.user.cwd, "huge.pt"))], [0, false]);
  assert.match(screen, /m-gpux hub pull/);
  hub.assertNothingLeft();
});
