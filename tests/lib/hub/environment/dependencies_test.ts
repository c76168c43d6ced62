import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { stringify } from "smol-toml";
import { CliError } from "../../../../lib/base/errors.ts";
import { readDependencies } from "../../../../lib/hub/environment/dependencies.ts";
import { parsePyproject } from "../../../../lib/hub/environment/pyproject.ts";
import { parseRequirements } from "../../../../lib/hub/environment/requirements.ts";
import { newUser } from "../../../support/cli.ts";

async function read(files, choice = "auto") {
  await using user = await newUser();
  for (const [name, content] of Object.entries(files)) await user.write(name, content);
  return await readDependencies(user.cwd, choice);
}

Deno.test("requirements are followed through their includes, and local paths are named", async () => {
  const found = await read({
    "pyproject.toml": "[project]\ndependencies = ['unused']",
    "requirements.txt": [
      "# comment",
      "--extra-index-url https://example.com/simple",
      "numpy>=2  # why",
      "tqdm==4.66 \\",
      "    --hash=sha256:abc",
      "-r more/dev.txt",
      "git+https://example.com/x.git#egg=x",
      "-e .",
      "vendor/x.whl",
      "y @ file:///build/y",
    ].join("\n"),
    "more/dev.txt": "pytest; python_version > '3'\n-r ../requirements.txt\n--constraint=pins.txt",
    "more/pins.txt": "pluggy<2",
  });
  assert.deepEqual(found.requirements, [
    "--extra-index-url https://example.com/simple",
    "numpy>=2",
    "tqdm==4.66 --hash=sha256:abc",
    "pytest; python_version > '3'",
    "git+https://example.com/x.git#egg=x",
  ]);
  assert.deepEqual([found.source, found.constraints, found.warnings.length], ["requirements.txt", ["pluggy<2"], 3]);
});

Deno.test("the output of PowerShell's `pip freeze >` reads like any other", async () => {
  const found = await read({ "requirements.txt": Buffer.from("\ufeffnumpy==2.1 \r\n\r\ntqdm\r\n", "utf16le") });
  assert.deepEqual(found.requirements, ["numpy==2.1", "tqdm"]);
});

Deno.test("pyproject.toml is read in its standard, setuptools and Poetry forms", async () => {
  const of = async (text) => (await read({ "pyproject.toml": text, "deps.in": "scipy" })).requirements;
  assert.deepEqual(await of("[project]\ndependencies = ['a[x]>=1', 'b']"), ["a[x]>=1", "b"]);
  assert.deepEqual(await of("[tool.setuptools.dynamic]\ndependencies = {file = ['deps.in']}"), ["scipy"]);
  assert.deepEqual(await of("[tool.ruff]\nline-length = 100"), []);
  assert.deepEqual(
    await of(`[tool.poetry.dependencies]
      python = "^3.11"
      a = "^1.2.3"
      b = "^0.2.3"
      c = "~1.2"
      d = "*"
      e = { version = "1.5", extras = ["x"] }
      f = { version = ">=1, <3" }
      g = { version = "1", optional = true }`),
    ["a>=1.2.3,<2", "b>=0.2.3,<0.3", "c>=1.2,<1.3", "d", "e[x]==1.5", "f>=1,<3"],
  );
  const { warnings } = await read({ "pyproject.toml": "[tool.poetry.dependencies]\nx = { git = 'u' }" });
  assert.match(warnings[0], /"x" is written in a form that only Poetry reads/);
});

Deno.test("a file that is missing, malformed or huge is named, and `none` reads nothing", async () => {
  await assert.rejects(read({ "requirements.txt": "-r gone.txt" }), /Cannot find the requirements file gone\.txt/);
  await assert.rejects(read({ "pyproject.toml": "\n[project" }), /pyproject\.toml: line 2 is not valid TOML/);
  await assert.rejects(read({ "pyproject.toml": "project.dependencies = 'x'" }), /is not a list/);
  await assert.rejects(read({ "requirements.txt": "x".repeat(2 ** 21) }), /larger than the limit/);
  assert.deepEqual((await read({ "requirements.txt": "x" }, "none")).requirements, []);
});

Deno.test("any text gives single lines or a clear error", async () => {
  const isLine = ({ text }) => text !== "" && !text.includes("\n");
  const pieces = fc.constantFrom("-r", "-c", "-e", " ", "\\", "\n", "#", "a", "./", "://", "@", "=", '"', "^1", "~0.");
  const text = fc.array(pieces, { maxLength: 20 }).map((parts) => parts.join(""));
  await fc.assert(fc.property(text, (each) => parseRequirements(each).every(isLine)), { seed: 4, numRuns: 2000 });

  const value = fc.oneof(text, fc.integer(), fc.array(text), fc.record({ version: text, extras: fc.array(text) }));
  const documents = value.chain((v) =>
    fc.constantFrom({ project: { dependencies: v } }, { tool: { poetry: { dependencies: { a: v } } } }, { tool: v })
  );
  await fc.assert(
    fc.property(fc.oneof(documents.map((document) => stringify(document)), text), (toml) => {
      try {
        return parsePyproject(toml, "pyproject.toml").every(isLine);
      } catch (error) {
        return error instanceof CliError;
      }
    }),
    { seed: 4, numRuns: 1000 },
  );
});
