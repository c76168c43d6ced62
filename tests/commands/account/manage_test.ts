import assert from "node:assert/strict";
import { newUser } from "../../support/cli.ts";
import { inTerminal, KEYS } from "../../support/terminal.ts";

const SECRET = "as-S3cr3t";
const CONFIG = `# Mine
[home]
token_id = "ak-home5678"
token_secret = "${SECRET}"
active = true

# The lab's
[lab]
token_id = "ak-lab5678"
token_secret = "${SECRET}"
environment = "dev"
`;

async function userWith(config, env) {
  const user = await newUser(env);
  await user.write(user.modalConfig, config);
  return user;
}

const activeOf = async (user) =>
  (await user.ok(["account", "list", "--json"])).json.filter((p) => p.active).map((p) => p.name);

Deno.test("profiles are listed, switched and removed", async () => {
  await using user = await userWith(CONFIG);
  assert.equal(
    (await user.ok(["account", "list"])).stdout,
    "PROFILE  ACTIVE  ENVIRONMENT  TOKEN\nhome     yes     default      ak-home…\nlab              dev          ak-lab5…\n",
  );
  assert.match((await user.run(["account", "switch", "lav"])).stderr, /no profile named "lav"\n.*Did you mean `lab`/);
  await user.ok(["account", "switch", "lab"]);
  assert.deepEqual((await user.ok(["account", "list", "--json"])).json, [
    { name: "home", active: false, environment: null },
    { name: "lab", active: true, environment: "dev" },
  ]);

  assert.equal((await user.run(["account", "remove", "lab"])).code, 2);
  const removal = await user.ok(["account", "remove", "lab", "--yes", "--json"]);
  assert.deepEqual(removal.json, { removed: "lab", active: "home" });
  assert.match(removal.stderr, /"home" is now the active profile/);
  assert.match((await user.ok(["account", "remove", "home", "--yes"])).stderr, /No profile is left/);
  assert.deepEqual((await user.ok(["account", "list", "--json"])).json, []);
});

Deno.test("a file saved on Windows is read, and written back as Modal's tools can read it", async () => {
  const windows = `\ufeff${CONFIG.replaceAll("\n", "\r\n")}`;
  for (
    const bytes of [Buffer.from(windows), Buffer.from(windows, "utf16le"), Buffer.from(windows, "utf16le").swap16()]
  ) {
    await using user = await userWith(bytes);
    await user.ok(["account", "switch", "lab"]);
    const expected = `${CONFIG.replace("active = true\n", "")}active = true\n`.replaceAll("\n", "\r\n");
    assert.deepEqual(Buffer.from(await Deno.readFile(user.modalConfig)), Buffer.from(expected));
  }
});

Deno.test("a damaged file is left alone, and the error gives its line and no secret", async () => {
  const damages = [
    [CONFIG.replace(`"${SECRET}"`, `"${SECRET}`), /line 4 is not valid TOML/],
    [CONFIG.replace(`"${SECRET}"`, `“${SECRET}”`), /line 4 .*curly quotes/],
    [CONFIG.replace("[home]\n", ""), /line 2 is not part of a \[profile\] table/],
    [CONFIG + "#".repeat(256 * 1024), /larger than the limit of 256 KiB/],
  ];
  for (const [config, message] of damages) {
    await using user = await userWith(config);
    const { code, stdout, stderr } = await user.run(["account", "switch", "lab", "--verbose", "--json"]);
    assert.match(stderr, message);
    assert.equal(code, 1);
    assert.ok(!(stdout + stderr).includes(SECRET));
    assert.equal(await user.read(user.modalConfig), config);
  }
});

Deno.test("none or several active is reported, and a switch settles it", async () => {
  const cases = [
    [CONFIG.replace("active = true\n", ""), /No profile is active/],
    [`${CONFIG}active = true\n`, /Several profiles are active: "home", "lab"/],
  ];
  for (const [config, message] of cases) {
    await using user = await userWith(config);
    assert.match((await user.ok(["account", "list"])).stderr, message);
    const status = await user.run(["status"]);
    assert.match(status.stderr, message);
    assert.equal(status.code, 1);
    await user.ok(["account", "switch", "lab"]);
    assert.deepEqual(await activeOf(user), ["lab"]);
  }
});

Deno.test("variables that override the active profile are pointed out", async () => {
  await using user = await userWith(CONFIG);
  const token = { MODAL_TOKEN_ID: "ak-other", MODAL_TOKEN_SECRET: "as-other" };
  assert.match((await user.ok(["account", "switch", "lab"], { env: token })).stderr, /override the profile "lab"/);
  assert.match((await user.ok(["account", "list"], { env: { MODAL_PROFILE: "home" } })).stderr, /chooses "home" over/);
});

Deno.test("with no name, the profile is picked in the terminal", async () => {
  await using user = await userWith(CONFIG);
  const terminal = await inTerminal(user, ["account", "switch"]);
  await terminal.answer(/Switch to which profile/, KEYS.down + KEYS.enter);
  assert.equal((await terminal.finish()).code, 0);
  assert.deepEqual(await activeOf(user), ["lab"]);
});
