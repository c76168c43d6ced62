import assert from "node:assert/strict";
import manifest from "../../deno.json" with { type: "json" };
import { walk } from "../../commands/framework/dispatch.ts";
import { GLOBAL_FLAGS } from "../../commands/framework/global_flags.ts";
import { renderHelp } from "../../commands/framework/help.ts";
import { root } from "../../commands/index.ts";
import { createStyle } from "../../lib/terminal/style.ts";
import { stripColour } from "../../lib/terminal/text.ts";
import { newUser } from "../support/cli.ts";
import { checkCommandLine } from "../support/command_line.ts";
import { inTerminal } from "../support/terminal.ts";

const PROFILE = '[research]\ntoken_id = "ak-1"\ntoken_secret = "as-2"\nactive = true\n';

Deno.test("the welcome screen gives the profile, the commands and the next step", async () => {
  await using user = await newUser();
  assert.match((await user.ok([])).stdout, /No Modal account is set up[^]*\n {2}serve [^]*m-gpux account add/);
  await user.write(user.modalConfig, PROFILE);
  assert.match((await user.ok([])).stdout, /PROFILE\n {2}research\n[^]*m-gpux serve deploy/);
  assert.equal((await user.ok(["--json"])).json.profile, "research");
});

Deno.test("help, the version and the welcome screen work with a damaged configuration", async () => {
  await using user = await newUser();
  await user.write(user.modalConfig, "[oops");
  assert.match((await user.ok(["help", "serve", "deploy"])).stdout, /m-gpux serve deploy \[MODEL\]/);
  assert.equal((await user.ok(["--version"])).stdout, `m-gpux ${manifest.version}\n`);
  assert.match((await user.ok([])).stdout, /line 1 is not valid TOML/);
});

Deno.test("every command has help that fits 80 columns, with examples that it accepts", async () => {
  for (const [name, node] of walk(root)) {
    const command = (await node.load?.())?.default;
    const examples = (command ?? node).examples.filter((line) => !line.startsWith("#"));
    assert.ok(examples.length > 0, `${name} has no example`);
    for (const example of examples) assert.ok(await checkCommandLine(example) > 0, example);
    for (const key of Object.keys(command?.parameters ?? {})) {
      assert.ok(!(key in GLOBAL_FLAGS), `${name} hides --${key}`);
    }
    const help = renderHelp({ style: createStyle(false), width: 80 }, { name, node }, command);
    assert.deepEqual(help.split("\n").filter((line) => line.length > 80 && !line.startsWith("  $")), []);
  }
});

Deno.test("a mistyped command gets a suggestion and exit code 2, and a stack trace only on request", async () => {
  await using user = await newUser();
  const { code, stdout, stderr } = await user.run(["serve", "depoly"]);
  assert.deepEqual([code, stdout], [2, ""]);
  assert.match(stderr, /^✗ Unknown command "depoly" for `m-gpux serve`\n {2}Did you mean `deploy`\?[^\n]*\n$/);
  assert.match((await user.run(["deploy"])).stderr, /Did you mean `m-gpux serve deploy`/);
  assert.match((await user.run(["deploy", "--verbose"])).stderr, /\n +at /);
});

Deno.test("with --json a failure is one JSON document, with no secret in it", async () => {
  await using user = await newUser();
  const { json, stderr } = await user.run(["account", "list", `as-${"S".repeat(22)}`, "--json"]);
  assert.equal(json.error.message, 'Unexpected argument "as-***"');
  assert.doesNotMatch(stderr, /SSSS/);
});

Deno.test("colour is for terminals that want it", async () => {
  await using user = await newUser();
  const coloured = async (args, env) => {
    const terminal = await inTerminal(user, args, { env });
    await terminal.finish();
    return stripColour(terminal.raw) !== terminal.raw;
  };
  assert.equal(await coloured([]), true);
  assert.equal(await coloured(["--no-color"]), false);
  assert.equal(await coloured([], { NO_COLOR: "1" }), false);
  assert.ok(!(await user.ok([])).stdout.includes("\x1b"));
});

Deno.test("a closed pipe ends a command quietly", async () => {
  await using user = await newUser();
  const closedPipe = "import os, subprocess, sys; r, w = os.pipe(); os.close(r); " +
    "sys.exit(subprocess.run(sys.argv[1:], stdout=w).returncode)";
  const { code, stderr } = await user.spawn(["python3", "-c", closedPipe, ...user.cli, "--help"]).finished;
  assert.deepEqual([code, stderr], [0, ""]);
});
