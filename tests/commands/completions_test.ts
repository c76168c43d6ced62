import assert from "node:assert/strict";
import { join } from "node:path";
import { splitLine } from "../../commands/completions/line.ts";
import { suggest } from "../../commands/completions/suggest.ts";
import { walk } from "../../commands/framework/dispatch.ts";
import { flagName, isFlag } from "../../commands/framework/parameters.ts";
import { root } from "../../commands/index.ts";
import { createKey, updateKeys } from "../../lib/keys/key_file.ts";
import { newUser } from "../support/cli.ts";

/** The suggested words, or the kind of path that the shell is to offer. */
async function complete(line) {
  const { before, word } = splitLine(line);
  const { kind, suggestions } = await suggest({}, root, before.slice(1), word);
  return kind === "words" ? suggestions.map(({ value }) => value) : kind;
}

Deno.test("every command and every flag of the tree is offered", async () => {
  for (const [name, node] of walk(root)) {
    if (node.commands) assert.deepEqual(await complete(`${name} `), Object.keys(node.commands));
    const offered = await complete(`${name} --`);
    const own = Object.entries((await node.load?.())?.default.parameters ?? {}).filter(([, each]) => isFlag(each));
    for (const key of ["json", ...own.map(([key]) => key)]) assert(offered.includes(`--${flagName(key)}`), name + key);
  }
});

Deno.test("the words before the cursor decide what is offered", async () => {
  const cases = {
    "m-gpux --profile serve --json acc": ["account"],
    "m-gpux help serve dep": ["deploy"],
    "m-gpux nonsense ": [],
    "m-gpux serve deploy --gpu h": ["H100", "H200"],
    "m-gpux serve deploy --gpu=a100": ["--gpu=A100-40GB", "--gpu=A100-80GB"],
    "m-gpux serve deploy --gpu L4 --gp": [],
    "m-gpux serve deploy --gpu L4 qwen/qwen3-8": ["Qwen/Qwen3-8B"],
    "m-gpux serve deploy --name ": [],
    "m-gpux serve deploy --plan ": "files",
    "m-gpux serve deploy --export=": "folders",
    "m-gpux serve deploy -- --": "files",
    "m-gpux serve local ./": "folders",
    "m-gpux billing usage --by a": ["app", "account"],
    "m-gpux billing usage --account a --acc": ["--account"],
    "m-gpux completions ": ["bash", "zsh", "fish", "powershell"],
    "m-gpux completions bash b": [],
  };
  for (const [line, expected] of Object.entries(cases)) assert.deepEqual(await complete(line), expected, line);
});

Deno.test("profiles and key names come from the user's files, and a damaged file gives none", async () => {
  await using user = await newUser();
  const reply = async (shell, line) => (await user.ok(["completions", shell, `--line=m-gpux ${line}`])).stdout;
  await user.write(user.modalConfig, '[work]\nactive = true\n["my:lab"]\n["bad\\u001b[2J"]\n');
  await createKey(user.mgpuxHome, "laptop");
  await createKey(user.mgpuxHome, "old");
  await updateKeys(user.mgpuxHome, (keys) => keys.find(({ name }) => name === "old").active = false);

  assert.equal(await reply("powershell", "--profile "), "words\nwork\tactive\nmy:lab\n");
  assert.equal(await reply("zsh", "account switch "), "words\nwork:active\nmy\\:lab\n");
  assert.equal(await reply("fish", "serve keys show "), "words\nlaptop\tactive\nold\trevoked\n");

  await user.write(join(user.mgpuxHome, "api_keys.json"), "[{");
  const damaged = await user.run(["completions", "bash", "--line=m-gpux serve keys show "]);
  assert.deepEqual(damaged, { code: 0, stdout: "words\n", stderr: "" });
});

Deno.test("a script is printed for a known shell, and another is a usage error", async () => {
  await using user = await newUser();
  assert.match((await user.ok(["completions", "powershell"])).stdout, /^Register-ArgumentCompleter -Native/m);
  const { code, stderr } = await user.run(["completions", "fsh"]);
  assert.equal(code, 2);
  assert.match(stderr, /Use one of bash, zsh, fish, powershell/);
});
