import assert from "node:assert/strict";
import { newUser } from "../../support/cli.ts";
import { newHub } from "../../support/hub.ts";
import { pyproject, writeFiles } from "../../support/projects.ts";
import { inTerminal, KEYS } from "../../support/terminal.ts";

const SHOW =
  "import os, sys; print(*[os.environ.get(name, '-') for name in sys.argv[1:] or ['HF_TOKEN', 'WANDB_API_KEY']])";

Deno.test("a dry run says what is read, installed and ignored", async () => {
  await using user = await newUser();
  await writeFiles(user, {
    "pyproject.toml": pyproject("a", ["tqdm>=4"], 'requires-python = "<3.12"\noptional-dependencies.fast = ["numba"]'),
    "requirements.txt": "pywin32",
    "src/a.py": "",
    "Pipfile": "",
  });
  const command = ["hub", "jupyter", "--dry-run", "--extra", "fast", "--apt", "sox"];
  const { stderr } = await user.ok(command);
  assert.match(stderr, /^Python: 3\.11, for pyproject\.toml\..*\nRead: requirements\.txt, pyproject\.toml\.$/m);
  assert.match(
    stderr,
    /^Packages: tqdm>=4, numba, torch, numpy\.\nFrom apt: sox\.\nInstalled editable: this project\.$/m,
  );
  assert.match(stderr, /^Ignored:\n +Pipfile \(export it[^]*pywin32 is left out/m);

  const { plan, environment, warnings } = (await user.ok([...command, "--json"])).json;
  assert.deepEqual([plan.python, plan.project, environment.editable], ["3.11", true, ["."]]);
  assert.deepEqual(environment.packages, ["tqdm>=4", "numba", "torch", "numpy"]);
  assert.deepEqual(warnings, ["requirements.txt: pywin32 is left out, because it is for Windows."]);
});

Deno.test("variables arrive whole, and a secret one is in no plan, image, file or output", async () => {
  await using hub = await newHub({ HF_TOKEN: "hf_unaskedunasked" });
  const { user, modal } = hub;
  await writeFiles(user, { "show.py": SHOW, ".env": "KEY=hunter2\nBOTH=file" });
  const launch = (...flags) =>
    user.run(["hub", "run", "show.py", "--dotenv", ".env", "--var", "A=$(x) 'y'=z", "--var", "BOTH=flag", ...flags]);
  const real = await launch("--yes", "--", "KEY", "A", "BOTH", "HF_TOKEN");
  assert.equal(real.stdout, "hunter2 $(x) 'y'=z flag -\n", real.stderr);
  assert.match(real.stderr, /2 variables sent as a secret: KEY, BOTH\./);

  const [dry, exported, slip] = await Promise.all([
    launch("--dry-run", "--json"),
    launch("--export", "../out"),
    launch("--yes", "--env", "KEY=hunter2"),
  ]);
  assert.deepEqual([dry.code, exported.code, slip.code], [0, 2, 2]);
  assert.match(slip.stderr, /--env names a Modal environment[^]*--var NAME=VALUE/);
  const { definition, app, image } = hub.sandbox;
  const seen = [real.stderr, dry, exported, slip, definition, app.tags, image.commands];
  assert.doesNotMatch(JSON.stringify(seen), /hunter2/);
  assert.equal(modal.all("sb").length, 1);
});

Deno.test("the wizard offers each local token, and sends only the one that gets a yes", async () => {
  await using hub = await newHub({ HF_TOKEN: "hf_acceptedaccepted", WANDB_API_KEY: "declined" });
  await hub.user.write("show.py", SHOW);
  const terminal = await inTerminal(hub.user, ["hub", "--gpu", "none", "--yes"]);
  await terminal.answer(/What do you want/, KEYS.down + KEYS.enter);
  await terminal.answer(/Which script/);
  await terminal.answer(/Send this computer's HF_TOKEN/, "y");
  await terminal.answer(/Send this computer's WANDB_API_KEY/);
  const { code, screen } = await terminal.finish();
  assert.equal(code, 0, screen);
  assert.equal(hub.sandbox.output[1].join(""), "hf_acceptedaccepted -\n");
});

Deno.test("a project that cannot be installed is named, and its command still runs", async () => {
  await using hub = await newHub();
  await writeFiles(hub.user, {
    "pyproject.toml": pyproject("a", [], "[build-system]\nrequires = 3"),
    "x.py": "print(1)",
  });
  const { stdout, stderr } = await hub.user.ok(["hub", "run", "x.py", "--yes"]);
  assert.deepEqual([stdout, /cannot install the project itself/.test(stderr)], ["1\n", true]);
});
