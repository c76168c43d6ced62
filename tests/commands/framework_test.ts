import assert from "node:assert/strict";
import { findRoute } from "../../commands/framework/dispatch.ts";
import { argument, flag, withDefault } from "../../commands/framework/parameters.ts";
import { parseOptions, peekGlobalFlags } from "../../commands/framework/parse.ts";
import { root } from "../../commands/index.ts";
import { choiceFlag } from "../../commands/shared/values.ts";
import { wholeNumber } from "../../lib/base/quantities.ts";

const PARAMETERS = {
  script: argument.required("SCRIPT", ""),
  rest: argument.passthrough("ARGS", ""),
  port: withDefault("8000", flag.value("N", "", wholeNumber(0, 65535))),
  noWait: flag.switch(""),
  pip: flag.list("PACKAGE", ""),
  by: choiceFlag(["app", "day"], ""),
};
const parse = (line) => parseOptions("m-gpux x", PARAMETERS, line.split(" ").filter(Boolean));

Deno.test("flags and arguments fill the options in any order", () => {
  assert.deepEqual(parse("--pip a train.py --no-wait --pip=b --json --by DAY"), {
    script: "train.py",
    rest: [],
    port: 8000,
    noWait: true,
    pip: ["a", "b"],
    by: "day",
  });
});

Deno.test("what follows -- belongs to the other program, global flags too", () => {
  assert.deepEqual(parse("a.py -- --port x -- --help").rest, ["--port", "x", "--", "--help"]);
  const flags = peekGlobalFlags(["--profile", "work", "hub", "run", "-y", "a.py", "--", "--json", "--profile", "b"]);
  assert.deepEqual([flags.profile, flags.yes, flags.json], ["work", true, false]);
});

Deno.test("a value that starts with a dash is not read as global flags", () => {
  for (const value of ["- say why", "- a well-known list", "-1 query"]) {
    const args = ["a.py", "--pip", value, "--profile", "work", "--env", "-1"];
    assert.deepEqual(parseOptions("m-gpux x", PARAMETERS, args).pip, [value]);
    assert.deepEqual(peekGlobalFlags(args), { ...peekGlobalFlags([]), profile: "work", env: "-1" }, value);
  }
});

Deno.test("wrong usage exits with 2, and names the cause and the next step", () => {
  for (
    const [line, message, nextStep] of [
      ["", /Missing the argument SCRIPT/, /--help/],
      ["a b", /Unexpected argument "b"/, /Put ARGS after `--`/],
      ["a --prot 1", /Unknown flag --prot/, /Did you mean `--port`/],
      ["a --port", /--port needs a value/, /--port N/],
      ["a --port --json", /--port needs a value/, /--port N/],
      ["a --profile=", /--profile needs a value/, /--profile NAME/],
      ["a --port -1", /Invalid --port: "-1" is not a whole number from 0 to 65535/, /digits/],
      ["a --yes=false", /--yes takes no value/, /--help/],
      ["a --by dya", /Invalid --by/, /Did you mean `day`/],
      ["a --constructor", /Unknown flag/, /--help/],
    ]
  ) assert.throws(() => parse(line), { exitCode: 2, message, nextStep }, line);
});

Deno.test("global flags may stand before, between or after the command's words", () => {
  const route = findRoute(root, ["--profile", "serve", "serve", "--json", "keys", "show", "list", "-y"]);
  assert.equal(route.name, "m-gpux serve keys show");
  assert.deepEqual(route.args, ["--profile", "serve", "--json", "list", "-y"]);
  assert.equal(findRoute(root, ["hub", "--gpu", "run"]).name, "m-gpux hub");
  assert.equal(findRoute(root, ["toString"]).unknown, "toString");
});
