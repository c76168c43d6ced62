import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { stringify } from "smol-toml";
import { CliError } from "../../../../lib/base/errors.ts";
import { readEnvironment } from "../../../../lib/hub/environment/environment.ts";
import { pipInstaller, projectInstaller } from "../../../../lib/hub/environment/install.ts";
import { reportOf } from "../../../../lib/hub/environment/report.ts";
import { scanFolder } from "../../../../lib/hub/files/scan.ts";
import { HUB_PLAN } from "../../../../lib/hub/plan/plan.ts";
import { newUser } from "../../../support/cli.ts";
import { pyproject, writeFiles } from "../../../support/projects.ts";

/** The report for a folder, with what its build is given: `installer`, its `script`, and the `lines` of its list. */
async function read(files, fields = {}) {
  await using user = await newUser();
  await writeFiles(user, files);
  const plan = HUB_PLAN.validate({ project: true, python: "auto", torch: false, ...fields }, "the test");
  const environment = await readEnvironment(await scanFolder(user.cwd), plan);
  const installer = projectInstaller(environment);
  const lines = installer["m-gpux-requirements.txt"].split("\n").slice(1, -1);
  return { ...reportOf(environment), environment, installer, lines, script: installer["m-gpux-install.sh"] };
}

const list = (...lines) => ({ "requirements.txt": lines.join("\n") });
const conda = (...lines) => ({ "environment.yml": `dependencies:\n${lines.map((line) => `  - ${line}\n`).join("")}` });

Deno.test("a list is followed through its includes, and passed on without its comments", async () => {
  const found = await read({
    ...list(
      "# comment",
      "--extra-index-url https://example.com/simple",
      "numpy >= 2  # why",
      "tqdm==4.66 \\",
      "    --hash=sha256:abc",
      "-r more\\dev.txt",
      "-e git+https://me:hunter2@example.com/x.git@main#egg=y",
      "flash-attn; sys_platform == 'win32'",
    ),
    "more/dev.txt": "pytest; python_version > '3'\n-r ../requirements.txt\n--constraint=pins.txt",
    "more/pins.txt": "pluggy<2",
    "requirements-docs.txt": "sphinx",
  });
  assert.deepEqual(found.lines, [
    "--extra-index-url https://example.com/simple",
    "numpy >= 2",
    "tqdm==4.66 --hash=sha256:abc",
    "pytest; python_version > '3'",
    "git+https://me:hunter2@example.com/x.git@main#egg=y",
  ]);
  assert.deepEqual(found.packages, [
    "numpy >= 2",
    "tqdm==4.66",
    "pytest",
    "y @ git+https://example.com/x.git@main#egg=y",
  ]);
  assert.deepEqual(found.read, ["requirements.txt", "more/dev.txt", "more/pins.txt"]);
  assert.deepEqual(found.ignored.map(({ path }) => path), ["requirements-docs.txt"]);
  assert.match(found.installer["m-gpux-constraints.txt"], /^pluggy<2$/m);
  assert.match(found.script, /unsafe-best-match/);
});

Deno.test("a list from another machine is repaired, with a notice for each change", async () => {
  const frozen = [
    "pywin32==310",
    "appnope==0.1.4",
    "pyobjc-core==10",
    "tensorflow-macos==2.16.1",
    "certifi @ file:///croot/certifi_170/work/certifi",
    "mkl-fft @ file:///C:/b/abs_1/croot/mkl_fft_1/work",
    "torch==2.5.1+cu121",
    "torch_scatter==2.1.2+pt25cu121",
  ];
  const { lines, notices, script } = await read(list(...frozen));
  assert.deepEqual(lines, ["tensorflow==2.16.1", "certifi", ...frozen.slice(-2)]);
  assert.equal(notices.length, frozen.length);
  assert.match(script, /--torch-backend=cu121 --find-links=\S+\/torch-2\.5\.0\+cu121\.html/);

  const own = await read(list("--extra-index-url https://example.com/whl/cu121", "torch==2.5.1+cu121"));
  assert.doesNotMatch(own.script, /torch-backend/);
  for (const line of ["torch==2.5.1+cpu", "-i https://example.com/whl/cpu"]) {
    assert.match((await read(list(line))).notices[0], /cannot use a GPU/);
  }
});

Deno.test("conda's packages come from PyPI, unless one of them needs conda", async () => {
  const usual = ["python >= 3.8", "pytorch::pytorch=2.4", "pytorch-cuda=12.1", "numpy 1.26.*", "opencv>=4,<5", "pip"];
  const plain = await read(conda(...usual));
  assert.deepEqual([plain.lines, plain.conda], [["torch==2.4.*", "numpy==1.26.*", "opencv-python>=4,<5"], []]);
  const mixed = await read(conda(...usual, "bioconda::samtools=1.2=h1_0"));
  assert.deepEqual(mixed.lines, ["torch==2.4.*"]);
  assert.deepEqual(mixed.conda, ["numpy=1.26.*", "opencv>=4,<5", "pip", "bioconda::samtools=1.2=h1_0"]);

  const exported = await read(list("# platform: osx-arm64", "libcxx=14.0=h8_0", "gdal=3.6=py311_0", "six=1.16=pypi_0"));
  assert.deepEqual([exported.lines, exported.conda], [["six==1.16"], ["gdal=3.6"]]);
});

Deno.test("the Python comes from wherever the project states it", async () => {
  const range = (text) => ({ "pyproject.toml": pyproject("a", [], `requires-python = "${text}"`) });
  const cases = [
    [{}, "3.12"],
    [range(">=3.8"), "3.12"],
    [range(">=3.11,<3.12"), "3.11"],
    [range("~=3.10.4"), "3.10"],
    [range(">=3.13"), "3.13"],
    [range(">=3.9, !=3.12.*"), "3.11"],
    [range(">=3.9,<=3.11"), "3.10"],
    [range("==3.10.12"), "3.10.12"],
    [{ ...range(">=3.10"), ".python-version": "# ours\n3.13.1\n3.11\n" }, "3.13"],
    [{ ".python-version": "cpython-3.11.4-macos-aarch64-none" }, "3.11"],
    [{ ".tool-versions": "nodejs 20.1\npython 3.11.9" }, "3.11"],
    [{ "runtime.txt": "python-3.10.4" }, "3.10"],
    [{ "pyproject.toml": '[tool.poetry.dependencies]\npython = "~3.9 || ~3.11"' }, "3.11"],
    [{ "setup.py": "from setuptools import setup\nsetup(python_requires='>=3.7, <3.11')" }, "3.10"],
    [conda("python=3.10"), "3.10"],
    [list("torch==2.0.1"), "3.11"],
    [list("numpy==1.22.4"), "3.10"],
  ];
  for (const [files, version] of cases) {
    const { python, notices } = await read(files);
    assert.deepEqual([python, notices], [version, []], JSON.stringify(files));
  }
  const old = await read({ ".python-version": "3.8" });
  assert.deepEqual([old.python, old.notices], ["3.10", [".python-version asks for Python 3.8, but it gets 3.10."]]);
  const forced = await read(range("<3.12"), { python: "3.13" });
  assert.deepEqual([forced.python, forced.notices], ["3.13", [
    "pyproject.toml asks for Python <3.12, but it gets 3.13.",
  ]]);
  await assert.rejects(read(range("<3.10")), /Cannot choose a Python: pyproject\.toml asks for Python <3\.10/);
});

Deno.test("PyTorch is added unless something chooses its own, and its extensions get its toolchain", async () => {
  const adds = async (files, fields) => (await read(files, { torch: true, ...fields })).environment.addsTorch;
  assert.equal(await adds(list("timm")), true);
  assert.equal(await adds({}, { torch: false }), false);
  assert.equal(await adds(list("Torch==2.4")), false);
  assert.equal(await adds(list("torchvision")), false);
  assert.equal(await adds(list("torchvision"), { project: false }), true);

  const image = async (...lines) => (await read(list(...lines))).image;
  assert.match(await image("flash_attn"), /cuda:13\./);
  assert.match(await image("flash_attn", "torch==2.6.0"), /cuda:12\./);
  assert.match(await image("flash_attn", "torch==2.6.0+cu118"), /cuda:11\./);
  assert.match(await image("flash_attn @ https://example.com/flash_attn-2-cp312-linux.whl"), /^python:/);
  const address = "git+https://example.com/lab/detectron2.git@v0.6";
  assert.deepEqual((await read(list(address))).lines, [`detectron2 @ ${address}`]);
});

Deno.test("a name that the project maps to a fork or a path is kept from PyPI", async () => {
  const files = {
    ...list("transformers", "utils"),
    "pyproject.toml": pyproject(
      "a",
      ["transformers", "utils"],
      `[tool.uv.sources]
      transformers = { git = "https://example.com/me/transformers" }\nUtils = { path = "libs/u" }`,
    ),
    "libs/u/pyproject.toml": pyproject("utils", []),
  };
  for (const requirements of ["auto", "requirements.txt"]) {
    const { installer, script, editable, environment } = await read(files, { requirements, pip: ["peft"] });
    assert.match(script, /--excludes m-gpux-local\.txt -r \.\/pyproject\.toml -r \.\/libs\/u\/pyproject\.toml/);
    assert.match(installer["m-gpux-local.txt"], /^utils$/m);
    assert.match(pipInstaller(environment)["m-gpux-local.txt"], /^utils\ntransformers$/m);
    assert.deepEqual(editable, ["libs/u"]);
  }
  const { installer } = await read({ ...list("peft"), "pyproject.toml": pyproject("peft", []) });
  assert.doesNotMatch(installer["m-gpux-local.txt"], /peft/, "a project that is not installed provides no name");
});

Deno.test("a project is installed unless it declines, or is only scripts and their folders", async () => {
  const system = '[build-system]\nbuild-backend = "setuptools.build_meta"';
  const editable = async (rest, ...paths) =>
    (await read({ "pyproject.toml": pyproject("a", [], rest), ...Object.fromEntries(paths.map((path) => [path, ""])) }))
      .editable;
  assert.deepEqual(await editable("", "src/a.py"), ["."]);
  assert.deepEqual(await editable(system, "a/x.py", "tests/x.py"), ["."]);
  assert.deepEqual(await editable(system, "models/x.py", "data/x.py"), []);
  assert.deepEqual(await editable("", "a/x.py"), []);
  assert.deepEqual(await editable("[tool.uv]\npackage = false", "src/a.py"), []);
});

Deno.test("the build sees no code, so editing it rebuilds nothing", async () => {
  const files = (code) => ({
    "setup.py": "from setuptools import setup\nsetup(name='a', long_description=open('README.md').read())",
    "README.md": code,
    "a/__init__.py": `${code}\n__version__ = "1"\n${code}`,
    "a/train.py": code,
    "x.py": `# /// script\n# dependencies = ["six"]\n# ///\n${code}`,
  });
  for (const fields of [{}, { mode: "run", script: "x.py" }]) {
    assert.deepEqual((await read(files("one()"), fields)).installer, (await read(files("two()"), fields)).installer);
  }
});

Deno.test("the list beside a script is read too, and `none` reads none", async () => {
  const files = { ...list("a"), "examples/mnist/requirements.txt": "b", "examples/mnist/src/x.py": "" };
  const run = { mode: "run", script: "examples/mnist/src/x.py" };
  assert.deepEqual((await read(files, run)).lines, ["a", "b"]);
  assert.deepEqual((await read(files, { mode: "run", command: ["torchrun", run.script] })).lines, ["a", "b"]);
  const none = await read(files, { ...run, requirements: "none" });
  assert.deepEqual([none.lines, none.ignored.map(({ path }) => path)], [[], ["requirements.txt"]]);
});

Deno.test("each kind of file reads the same however it is saved", async () => {
  const savings = [
    (text) => `\ufeff${text.replaceAll("\n", " \r\n")}`,
    (text) => Buffer.from(`\ufeff${text.replaceAll("\n", "\r\n")}`, "utf16le"),
    (text) => `\n${text}\n\n`.replaceAll("\n", "\r"),
  ];
  const essence = ({ python, packages, lines, conda }) => ({ python, packages, lines, conda });
  const folders = [
    { ...list("six==1", "tqdm"), ".python-version": "3.11\n" },
    conda("python=3.11", "gdal", "pip:\n    - six"),
    { "pyproject.toml": pyproject("a", ["six"], 'requires-python = "<3.12"'), "uv.lock": "version = 1\n" },
  ];
  for (const files of folders) {
    for (const save of savings) {
      const saved = Object.fromEntries(Object.entries(files).map(([path, text]) => [path, save(text)]));
      assert.deepEqual(essence(await read(saved)), essence(await read(files)));
    }
  }
});

Deno.test("what cannot be read as what it is, or cannot work, is refused", async () => {
  const mine = (rest, dependencies = ["b"]) => ({ "pyproject.toml": pyproject("a", dependencies, rest) });
  const named = (requirements, text) => [{ [requirements]: text }, { requirements }];
  const refusals = [
    [list("-r gone.txt"), {}, /Cannot find the requirements file gone\.txt/],
    [list("six", "", "These are the packages"), {}, /line 3 of requirements\.txt: it is not a requirement/],
    [list("Package    Version", "------ ---", "six 1.16"), {}, /table that `pip list` prints/],
    [list("pip install torch"), {}, /it is a command/],
    [list("numpy=1.26"), {}, /has = where pip needs ==/],
    [list("@EXPLICIT"), {}, /files of one platform/],
    [list("-e ../other"), {}, /outside this folder/],
    [list("x @ file:///C:/Users/me/x-1-py3-none-any.whl"), {}, /outside this folder/],
    [list("x @ file:///home/me/work/x"), {}, /outside this folder/],
    [{ ...list("./lib"), "lib/x.py": "" }, {}, /no pyproject\.toml or setup\.py/],
    [{ ...list("./lib"), "lib/setup.py": "", ".gitignore": "lib" }, {}, /nothing in it is uploaded/],
    [list("git+ssh://git@example.com/me/x.git"), {}, /needs an SSH key/],
    [list("torch==2.5.1+cu121", "torchvision==0.20.1+cu118"), {}, /both cu121 and cu118/],
    [list("x".repeat(2 ** 20 + 1)), {}, /larger than the limit of 1024 KiB/],
    [{ "pyproject.toml": "\n[project" }, {}, /pyproject\.toml: line 2 is not valid TOML/],
    [{ "pyproject.toml": "project.dependencies = 'x'" }, {}, /not a list/],
    [mine("", ["two words"]), {}, /entry 1 .* is not a requirement/],
    [mine('[tool.uv.sources]\nb.path = "libs/b"'), {}, /"libs\/b", which pyproject\.toml names: there is no such/],
    [mine("[tool.uv.sources]\nb.workspace = true"), {}, /"b" is in no member/],
    [mine("optional-dependencies.train = []"), { extras: ["trian"] }, /no extra "trian"/],
    [mine(""), { groups: ["dev"] }, /no group "dev"/],
    [list("six"), { extras: ["x"] }, /Cannot use --extra/],
    [{ ...mine(""), "uv.lock": "<<<<<<< HEAD" }, {}, /uv\.lock: line 1 is not valid TOML/],
    [{ ...mine(""), "poetry.lock": "" }, {}, /not a lock file/],
    [{ ...mine(""), "uv.lock": "#".repeat(2 ** 25 + 1) }, {}, /larger than the limit of 32768 KiB/],
    [{ "environment.yml": "dependencies:\n\t- a" }, {}, /line 2 is not valid YAML/],
    [{ "environment.yml": "learning_rate: 3" }, {}, /no list of "dependencies"/],
    [{ "x.py": "# /// script\n# dependencies = []\nimport a" }, { mode: "run", script: "x.py" }, /does not end/],
    [{ "x.py": "\n# /// script\n# dependencies: a\n# ///" }, { mode: "run", script: "x.py" }, /x\.py: line 3/],
    [...named("Pipfile", "[packages]"), /not a kind of file/],
    [...named("README.md", "six"), /not a kind of file/],
    [...named("x.py", "import six"), /no "# \/\/\/ script" header/],
    [...named("ruff.toml", "line-length = 9"), /no \[project\] table/],
  ];
  for (const [files, fields, message] of refusals) {
    const isRight = (error) => assert.match(error.message, message) ?? error instanceof CliError;
    await assert.rejects(read(files, fields), isRight, String(message));
  }
});

Deno.test("any text gives an installer that keeps it out of the shell, or a clear error", async () => {
  const pieces = fc.constantFrom(...'-r |-c|-e | |\\|\n|#|a|./|://|@|=|==1|"|[|]|;|$(b)|: |- |*x|pip:'.split("|"));
  const text = fc.array(pieces, { maxLength: 8 }).map((parts) => parts.join(""));
  const value = fc.oneof(text, fc.integer(), fc.array(text), fc.record({ path: text, version: text }));
  const documents = fc.tuple(text, value).chain(([key, v]) =>
    fc.constantFrom(
      { project: { name: key, dependencies: v } },
      { project: { name: "a", dependencies: ["b"] }, tool: { uv: { sources: { b: v }, workspace: { members: v } } } },
      { "dependency-groups": { [key]: v }, tool: { uv: { "default-groups": "all" } } },
      { tool: { poetry: { dependencies: { [key]: v } } } },
      { tool: v },
    )
  );
  const folders = fc.oneof(
    text.map(list),
    text.map(conda),
    documents.map((each) => ({ "pyproject.toml": stringify(each) })),
  );
  const holds = (files) =>
    read(files).then(({ script }) => !script.replace(/'[^']*'/g, "").includes("$(b)"), (error) => {
      if (!(error instanceof CliError)) throw error;
    });
  await fc.assert(fc.asyncProperty(folders, holds), { seed: 4, numRuns: 300 });
});
