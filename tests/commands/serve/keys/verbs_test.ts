import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { dayOf } from "../../../../proxy/formats/usage.ts";
import { newUser } from "../../../support/cli.ts";
import { inTerminal } from "../../../support/terminal.ts";

const keys = (...args) => ["serve", "keys", ...args];
const fileOf = (user) => join(user.mgpuxHome, "api_keys.json");

/** As the Python m-gpux wrote it: ASCII escapes, local time without a zone, and no last line end. */
const PYTHON_FILE = `[
  {
    "name": "\\u00e9quipe",
    "key": "sk-mgpux-${"ab".repeat(24)}",
    "created": "2026-05-07T09:30:00.123456",
    "active": true,
    "owner": "kept"
  }
]`;

Deno.test("a key is created, listed, shown, revoked and made anew under its name", async () => {
  await using user = await newUser();
  assert.deepEqual((await user.ok(keys("list", "--json"))).json, []);

  const limits = ["--rpm", "60", "--tokens-per-day", "500k", "--expires", "2099-01-31"];
  const { json: made } = await user.ok(keys("create", "--name", "class", ...limits, "--json"));
  assert.deepEqual([made.active, made.rpm, made.tokensPerDay], [true, 60, 500_000]);
  assert.equal((await user.ok(keys("show", "class"))).stdout, `${made.key}\n`);
  assert.match((await user.ok(keys("create"))).stdout, /^sk-mgpux-[0-9a-f]{48}\n$/);

  const table = await user.ok(keys("list"));
  assert.match(table.stdout, /^class +….{4} +active +\S+ +60 +500,000 +2099-01-31 00:00\ndefault /m);
  assert.doesNotMatch(table.stdout + (await user.ok(keys("list", "--json"))).stdout, /sk-mgpux/);

  assert.match((await user.run(keys("create", "--name", "class"))).stderr, /already one of that name/);
  assert.equal((await user.ok(keys("revoke", "class", "--json"))).json.active, false);
  assert.match((await user.ok(keys("revoke", "class"))).stderr, /already revoked/);
  assert.match((await user.ok(keys("show", "class"))).stderr, /is revoked/);

  const { stdout: rotated } = await user.ok(keys("create", "--name", "class"));
  assert.notEqual(rotated.trim(), made.key);
  assert.equal((await user.ok(keys("show", "class"))).stdout, rotated);

  for (const verb of ["show", "revoke", "usage"]) {
    const { code, stderr } = await user.run(keys(verb, "clas"));
    assert.equal(code, 1);
    assert.match(stderr, /no key named "clas"\n +Did you mean `class`/);
  }
});

Deno.test("on a terminal, create asks for a name", async () => {
  await using user = await newUser();
  const terminal = await inTerminal(user, keys("create"));
  await terminal.answer(/Who or what/, "phone\r");
  assert.match((await terminal.finish()).screen, /Created the API key "phone"\nsk-mgpux-/);
});

Deno.test("the Python m-gpux's file opens unchanged, however it was saved, and its entries survive a change", async () => {
  await using user = await newUser();
  const utf16 = Buffer.from(`\ufeff${PYTHON_FILE.replaceAll("\n", "\r\n")}`, "utf16le");
  for (const content of [Buffer.from(PYTHON_FILE), utf16]) {
    await user.write(fileOf(user), content);
    assert.equal((await user.ok(keys("show", "équipe"))).stdout, `sk-mgpux-${"ab".repeat(24)}\n`);
    assert.ok(content.equals(await Deno.readFile(fileOf(user))));
    await user.ok(keys("create"));
    assert.ok((await user.read(fileOf(user))).startsWith(PYTHON_FILE.slice(0, -2)));
  }
});

Deno.test("a damaged key file is reported without its secrets, and left alone", async () => {
  await using user = await newUser();
  const damaged = PYTHON_FILE.replace('",\n    "created"', '"\n    "created"');
  await user.write(fileOf(user), damaged);
  const commands = [keys("create"), keys("list"), keys("revoke", "x"), ["serve", "local", "./model", "--port", "0"]];
  for (const { code, stderr } of await Promise.all(commands.map((args) => user.run(args)))) {
    assert.equal(code, 1);
    assert.match(stderr, /api_keys\.json: line 5 is not valid JSON/);
    assert.doesNotMatch(stderr, /abab/);
  }
  assert.equal(await user.read(fileOf(user)), damaged);
});

Deno.test("usage adds up every run by key and day, and warns of a file that it cannot read", async () => {
  await using user = await newUser();
  const [today, yesterday, long] = [0, 1, 40].map((days) => dayOf(Date.now() - days * 86_400_000));
  const used = (name, requests) => ({
    [name[0].repeat(64)]: { name, requests, promptTokens: requests * 1000, completionTokens: requests * 10 },
  });
  const save = (instance, days) =>
    user.write(
      join(user.mgpuxHome, "usage", `${instance}.json`),
      JSON.stringify({ version: 1, instance, writtenAt: new Date().toISOString(), days }),
    );
  await save("first", { [long]: used("app", 50), [yesterday]: used("app", 1), [today]: used("app", 2) });
  await save("second", { [today]: { ...used("bot", 4), ...used("app", 3) } });
  await user.write(join(user.mgpuxHome, "usage", "cut.json"), "{");

  const { stdout, stderr } = await user.ok(keys("usage"));
  assert.deepEqual(stdout.trim().split("\n").slice(1).map((line) => line.split(/ +/)), [
    [yesterday, "app", "1", "1,000", "10", "1,010"],
    [today, "app", "5", "5,000", "50", "5,050"],
    [today, "bot", "4", "4,000", "40", "4,040"],
    ["Total", "10", "10,000", "100", "10,100"],
  ]);
  assert.match(stderr, /cut\.json: .*Its usage is left out/);
  assert.equal((await user.ok(keys("usage", "app", "--days", "60", "--json"))).json.total.requests, 56);
});
