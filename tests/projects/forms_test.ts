// A small project in each form. Its image is really built, with real uv and PyPI, and its command really runs.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { newUser } from "../support/cli.ts";
import { jupyterAt, newHub } from "../support/hub.ts";
import { buildForReal } from "../support/modal/builder.ts";
import { asAuthor, pyproject, writeFiles, writeWheel } from "../support/projects.ts";

const SMALL = ["--yes", "--gpu", "none", "--no-torch"];
/** Prints the version of each package that is named after it, or a dash. */
const VERSIONS = `
import sys, importlib.metadata as m
have = {d.name.lower(): d.version for d in m.distributions()}
print("%d.%d" % sys.version_info[:2], *[have.get(name, "-") for name in sys.argv[1:]])
`;
const SETUPTOOLS = '[build-system]\nrequires = ["setuptools"]\nbuild-backend = "setuptools.build_meta"\n';

let hub;
const registry = {};
Deno.test.beforeAll(async () => {
  hub = await newHub();
  await buildForReal(hub.modal, registry);
});
Deno.test.afterAll(() => hub[Symbol.asyncDispose]());

/** The projects share one stand-in, and with it the layers that they have in common. */
function project(name, files, test) {
  Deno.test(name, { sanitizeOps: false, sanitizeResources: false }, async () => {
    await using user = await newUser({ ...hub.modal.env(), ...hub.modal.tunnelTrust() });
    await writeFiles(user, { "versions.py": VERSIONS, ...files });
    const run = async (script, flags = [], ...args) =>
      (await user.ok(["hub", "run", script, ...SMALL, ...flags, "--", ...args])).stdout.trim();
    user.defer(() => Promise.all(hub.modal.liveApps().map((app) => hub.modal.stopApp(app))));
    await test(user, run);
    hub.assertNothingLeft();
  });
}

/** Makes a git repository whose package has the name of one on PyPI. Returns its address. */
async function fork(user, name) {
  await writeFiles(user, { "../fork/pyproject.toml": pyproject(name, []), [`../fork/${name}.py`]: "WHOSE = 'fork'" });
  await asAuthor(
    user,
    "cd ../fork; git init -qb fix; git add .; git -c user.name=t -c user.email=t@example.com commit -qm t",
  );
  return `file://${user.home}/fork`;
}

function notebookOf(source) {
  const cells = [{ cell_type: "code", id: "a", metadata: {}, execution_count: null, outputs: [], source }];
  return JSON.stringify({ nbformat: 4, nbformat_minor: 5, metadata: {}, cells });
}

const builtLayers = () =>
  hub.modal.all("im").filter(({ definition }) => /^RUN/m.test(definition.dockerfileCommands.join("\n"))).length;

project("a list frozen on Windows, whose pins would break the supervisor and Jupyter", {
  ".python-version": "3.10\r\n",
  "requirements.txt": Buffer.from(
    "\ufeffpywin32==310\r\nsix==1.16.0\r\nidna @ file:///C:/b/abs_1/croot/idna_1/work\r\n-r more/local.txt\r\n",
    "utf16le",
  ),
  "more/local.txt": "-e ./libs/mine\nwheels/jinja2-99-py3-none-any.whl",
  "libs/mine/pyproject.toml": pyproject("toml", ["mdurl==0.1.1"]),
  "libs/mine/src/toml.py": "WHOSE = 'mine'",
}, async (user) => {
  await writeWheel(user, "jinja2", "99", "raise ImportError('broken')");
  const { url, app } = (await user.ok(["hub", "jupyter", "--detach", "--json", "--no-open", ...SMALL])).json;
  const kernel = await jupyterAt(url, hub.client).kernel();
  const code =
    "import sys, six, idna, mdurl, toml; print(sys.version[:4], six.__version__, mdurl.__version__, toml.WHOSE)";
  assert.equal(await kernel.run(code), "3.10 1.16.0 0.1.1 mine\n");
  assert.match(await kernel.run("import jinja2"), /^broken/);
  kernel.socket.close();
  await user.ok(["stop", app, "--yes"]);
});

project("a pyproject.toml with a src layout, a console script, extras, groups, a fork and a path", {
  "src/mine/__init__.py": "import six, toml\ndef main(): print('one', six.WHOSE, toml.WHOSE)",
  "libs/toml/pyproject.toml": pyproject("toml", ["mdurl==0.1.1"], SETUPTOOLS),
  "libs/toml/toml.py": "WHOSE = 'path'",
  "go.sh": "mine && python versions.py mdurl iniconfig tomli idna zipp",
}, async (user, run) => {
  const address = await fork(user, "six");
  const write = (...more) =>
    user.write(
      "pyproject.toml",
      pyproject(
        "mine",
        ["six", "toml", ...more],
        `requires-python = ">=3.11,<3.12"
      scripts = { mine = "mine:main" }
      optional-dependencies = { all = ["mine[fast]"], fast = ["iniconfig==2.0.0"], slow = ["zipp"] }
      [dependency-groups]
      dev = ["tomli==2.0.1"]
      [tool.uv.sources]
      six = { git = "${address}", branch = "fix" }
      toml = { path = "libs/toml" }`,
      ),
    );
  await write();
  assert.equal(await run("go.sh", ["--extra", "all"]), "one fork path\n3.11 0.1.1 2.0.0 2.0.1 - -");
  assert.equal(existsSync(join(user.cwd, "src/mine.egg-info")), false);

  const images = hub.modal.all("im").length;
  await user.write("src/mine/__init__.py", "def main(): print('two')");
  await user.write("pyproject.toml", `${await user.read("pyproject.toml")}[tool.ruff]\nline-length = 99 # new\n`);
  assert.match(await run("go.sh", ["--extra", "all"]), /^two\n/);
  assert.equal(hub.modal.all("im").length, images);

  const layers = builtLayers();
  await write("idna==3.7");
  assert.match(await run("go.sh", ["--extra", "all"]), / 3\.7 -$/);
  assert.equal(builtLayers(), layers + 1);
});

project("a uv workspace gets the versions of its lock, and a package that the lock has missed", {
  "pyproject.toml": pyproject(
    "top",
    ["six", "member", "tomli"],
    `requires-python = ">=3.11"
    [dependency-groups]\nlint = ["iniconfig==2.0.0"]
    [tool.uv]\nrequired-version = ">=0.1"\nworkspace.members = ["packages/*"]\nsources.member.workspace = true
    sources.tomli.path = "wheels/tomli-99-py3-none-any.whl"`,
  ),
  "packages/member/pyproject.toml": pyproject("member", ["mdurl==0.1.1"], SETUPTOOLS),
  "packages/member/src/member.py": "",
  "packages/unused/pyproject.toml": pyproject("unused", ["zipp"]),
  "requirements.txt": "six==1.17.0",
}, async (user, run) => {
  await writeWheel(user, "tomli", "99", "");
  await asAuthor(user, "uv lock --upgrade-package six==1.15.0");
  await user.write(
    "pyproject.toml",
    (await user.read("pyproject.toml")).replace('"six"', '"six", "idna==3.7"').replace(">=0.1", "==0.1"),
  );
  await user.write("uv.lock", (await user.read("uv.lock")).replaceAll("\n", "\r\n"));
  const names = ["six", "idna", "member", "mdurl", "iniconfig", "zipp", "tomli"];
  assert.equal(await run("versions.py", ["--group", "lint"], ...names), "3.12 1.15.0 3.7 1 0.1.1 2.0.0 - 99");
});

project("a script's header stands alone", {
  "tools/x.py":
    `\ufeff# /// script\r\n# requires-python = "<3.12"\r\n# dependencies = ["six==1.16.0"]\r\n# ///\r\n${VERSIONS}`,
  "requirements.txt": "idna",
}, async (user) => {
  const { stdout } = await user.ok([
    "hub",
    "run",
    ...SMALL,
    "--",
    "uv",
    "run",
    "--quiet",
    "python",
    "tools/x.py",
    "six",
    "idna",
  ]);
  assert.equal(stdout, "3.11 1.16.0 -\n");
});

project(
  "a setup.py that reads its version and its dependencies from other files",
  {
    "setup.py": `import re, setuptools
version = re.search('__version__ = "(.*)"', open("src/old/__init__.py").read())[1]
setuptools.setup(name="old", version=version, long_description=open("README.md").read(), package_dir={"": "src"},
    packages=["old"], install_requires=open("needs/base.txt").read().split(), extras_require={"more": ["idna==3.7"]})`,
    "README.md": "Old",
    "needs/base.txt": "six==1.16.0",
    "src/old/__init__.py": 'import six\n__version__ = "2.5"\n',
  },
  async (_, run) =>
    assert.equal(await run("versions.py", ["--extra", "more"], "old", "six", "idna"), "3.12 2.5 1.16.0 3.7"),
);

project("a Poetry project gets the versions of its lock, its groups and its paths", {
  "pyproject.toml": `[tool.poetry]
    name = "poem"
    version = "3"
    [tool.poetry.dependencies]
    python = "~3.11"
    six = "^1.14"
    toml = { path = "libs/toml", develop = true }
    zipp = { version = "*", optional = true }
    [tool.poetry.extras]
    more = ["zipp"]
    [tool.poetry.group.test.dependencies]
    iniconfig = "2.0.0"
    [build-system]
    requires = ["poetry-core"]
    build-backend = "poetry.core.masonry.api"`,
  "poetry.lock": `[[package]]\nname = "six"\nversion = "1.15.0"\noptional = false\npython-versions = "*"\nfiles = []
    [metadata]\nlock-version = "2.0"\npython-versions = "~3.11"\ncontent-hash = "0"`,
  "poem/__init__.py": "",
  "libs/toml/pyproject.toml": pyproject("toml", ["mdurl==0.1.1"], SETUPTOOLS),
  "libs/toml/toml.py": "",
}, async (_, run) => {
  const names = ["poem", "six", "toml", "mdurl", "iniconfig", "zipp"];
  assert.equal(await run("versions.py", [], ...names), "3.11 3 1.15.0 1 0.1.1 2.0.0 -");
});

project("a conda file whose packages PyPI has needs no conda, and a notebook gets them", {
  "environment.yml": "name: a\ndependencies:\n  - python=3.11.4\n  - six=1.16\n  - pip\n  - pip:\n    - idna==3.7\n",
  "n.ipynb": notebookOf("import sys, six, idna; print(sys.version[:4], six.__version__, idna.__version__)"),
}, async (_, run) => {
  assert.match(await run("n.ipynb"), /^3\.11 1\.16\.0 3\.7$/m);
  assert.doesNotMatch(hub.sandbox.image.commands.join(), /micromamba/);
});

project("a conda file from Windows, with a program that only conda has", {
  "environment.yml": "dependencies:\n- python=3.12.1=h1d929f7_0\n- jq\n- vc=14.2=h21ff451_1\n- pip:\n  - six==1.16.0\n",
  "go.sh": 'test -x "$CONDA_PREFIX/bin/jq" && jq -n 6*7 && python versions.py six',
}, async (_, run) => assert.equal(await run("go.sh"), "42\n3.12 1.16.0"));

project("a package that compiles against torch is built after it, on an image with a toolchain", {
  "requirements.txt": "--find-links wheels\nflash_attn==99\ntorch==2.9.99\n./kernels",
  "kernels/setup.py":
    "import setuptools\nimport torch\nsetuptools.setup(name='kernels', py_modules=['own'], install_requires=['six'])",
  "kernels/own.py": "import six",
  "../flash_attn-99/setup.py": `import os, setuptools, torch
open("flash_attn.py", "w").write("print(%r, %r)" % (torch.__version__, os.environ["TORCH_CUDA_ARCH_LIST"]))
setuptools.setup(name="flash_attn", version="99", py_modules=["flash_attn"])`,
  "x.py": "import flash_attn, own",
}, async (user) => {
  await writeWheel(user, "torch", "2.9.99", "__version__ = '2.9.99'");
  await asAuthor(user, "tar czf wheels/flash_attn-99.tar.gz -C .. flash_attn-99");
  assert.equal((await user.ok(["hub", "run", "x.py", "--gpu", "L4", "--yes"])).stdout, "2.9.99 8.9+PTX\n");
  assert.match(hub.sandbox.image.commands[0], /^FROM nvidia\/cuda:12\..*-devel/);
});

project("--image keeps the image's Python and packages, and --apt and --pip add to them", {
  "requirements.txt": "six",
}, async (user, run) => {
  await asAuthor(user, "uv venv -q --seed ../lab; uv pip install -q --python ../lab six==1.14.0");
  registry["example.com/lab:1"] = join(user.home, "lab/bin");
  const flags = ["--image", "example.com/lab:1", "--apt", "sox", "--pip", "idna==3.7"];
  assert.match(await run("versions.py", flags, "six", "idna"), /^3\.\d+ 1\.14\.0 3\.7$/);
});

project("a plan that 9b1a18e saved has the packages that it had", {
  "plan.toml": await Deno.readTextFile(new URL("plan_9b1a18e.toml", import.meta.url)),
  "requirements.txt": "six==1.16.0\n-e ../gone",
  "pyproject.toml": pyproject("mine", ["six==1.15.0", "zipp"], SETUPTOOLS),
  "uv.lock": "version = 1",
  ".python-version": "3.10",
}, async (user) => {
  const { stdout } = await user.ok(["hub", "--plan", "plan.toml", "--yes"]);
  assert.equal(stdout, "3.12 1.16.0 0.1.1 4.7.0 - -\n");
});

project("a running session is told when the dependencies change, and installs them", {
  "requirements.txt": "six==1.16.0",
}, async (user) => {
  const { app } = (await user.ok(["hub", "shell", "--detach", "--json", ...SMALL])).json;
  const exec = () => user.run(["hub", "exec", "--", "python", "versions.py", "six", "idna"]);
  await user.write("requirements.txt", "six==1.16.0 # the same\n");
  assert.doesNotMatch((await exec()).stderr, /dependencies/);

  await user.write("requirements.txt", "six==99");
  assert.match((await exec()).stderr, /six==99[^]*Cannot install the changed dependencies/);
  assert.equal((await exec()).code, 1, "a change that failed is still one");
  await user.write("requirements.txt", "six==1.15.0\nidna==3.7");
  const { stdout, stderr } = await exec();
  assert.equal(stdout, "3.12 1.15.0 3.7\n", stderr);
  assert.doesNotMatch((await exec()).stderr, /dependencies/);

  await user.write("requirements.txt", "flash-attn");
  assert.match((await exec()).stderr, /not installed.*CUDA toolchain/);
  await user.ok(["stop", app, "--yes"]);
});

project("a failed build names the package and the cure, and no sandbox starts", {
  "../needs_header-1/setup.py": "import os, sys; sys.exit(os.system('echo \"#include <frob/nic.h>\" | cc -xc -') > 0)",
  "../needs_torch-1/setup.py": "import torch",
}, async (user) => {
  await asAuthor(user, "for each in needs_header-1 needs_torch-1; do tar czf $each.tar.gz -C .. $each; done");
  const sandboxes = hub.modal.all("sb").length;
  const failures = [
    ["six==99", [], /image: there is no six==99 that fits\n.*Check the version/],
    ["--no-index\nnmupy", [], /there is no package "nmupy"\n.*spelling/],
    ["six<1.10\nsix>1.12", [], /six\S* conflicts with another requirement/],
    ["--only-binary :all:\npyyaml==5.4.1", [], /pyyaml==5\.4\.1 has no build for this Python[^]*older --python/],
    ["./needs_header-1.tar.gz", [], /needs.header.* failed to build\n.*frob\/nic\.h\. Pass --apt/],
    ["./needs_torch-1.tar.gz", [], /needs.torch.* failed to build\n.*It needs torch to build/],
    [`six @ git+file://${user.home}/gone`, [], /cannot fetch six with git/],
    ["", ["--apt", "libnonesuch9"], /apt has no package "libnonesuch9"/],
    ["", ["--image", "example.com/gone"], /no such public image/],
  ];
  for (const [list, flags, message] of failures) {
    await user.write("requirements.txt", list);
    const { code, stderr } = await user.run(["hub", "run", "versions.py", ...SMALL, ...flags]);
    assert.match(stderr, message);
    assert.equal(code, 1);
  }
  assert.equal(hub.modal.all("sb").length, sandboxes);
});
