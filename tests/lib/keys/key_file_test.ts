import assert from "node:assert/strict";
import { revokeKey } from "../../../lib/keys/changes.ts";
import { createKey, ensureKey, keyFilePath, readKeys, usableKey } from "../../../lib/keys/key_file.ts";
import { MAX_KEY_FILE_BYTES } from "../../../proxy/formats/keys.ts";
import { newUser } from "../../support/cli.ts";

const entry = (name, fields) => ({
  name,
  key: `sk-mgpux-${name}`,
  created: "2026-05-07T09:30:00",
  active: true,
  ...fields,
});

Deno.test("keys created at once are all kept, and only their owner can read them", async () => {
  await using user = await newUser();
  const made = await Promise.all(Array.from({ length: 12 }, (_, index) => createKey(user.mgpuxHome, `key ${index}`)));
  assert.deepEqual(
    new Set((await readKeys(user.mgpuxHome)).map(({ key }) => key)),
    new Set(made.map(({ key }) => key)),
  );
  assert.equal(new Set(made.map(({ key }) => key.match(/^sk-mgpux-[0-9a-f]{48}$/)[0])).size, 12);
  assert.equal((await Deno.stat(keyFilePath(user.mgpuxHome))).mode & 0o777, 0o600);
});

Deno.test("servers that start at once share one first key, whose name is free", async () => {
  await using user = await newUser();
  await user.write(keyFilePath(user.mgpuxHome), JSON.stringify([entry("default", { expires: "2020-01-01" })]));
  const said = [];
  const machine = { home: user.mgpuxHome, io: { success: (message) => said.push(message) } };
  const keys = await Promise.all([1, 2, 3].map(() => ensureKey(machine)));
  assert.deepEqual(keys.map(({ name }) => name), ["default-2", "default-2", "default-2"]);
  assert.deepEqual(said, ['Created the API key "default-2"']);
});

Deno.test("m-gpux's own calls prefer a working key without limits", () => {
  const dead = [entry("a", { active: false }), entry("b", { expires: "2020-01-01" }), entry("c", { key: undefined })];
  assert.equal(usableKey(dead), undefined);
  assert.equal(usableKey([...dead, entry("d", { rpm: 1 })]).name, "d");
  assert.equal(usableKey([...dead, entry("d", { rpm: 1 }), entry("e", { key: " k " }), entry("f")]).key, "k");
});

Deno.test("revoking ends every key of that name, however its accents and spaces were typed", async () => {
  await using user = await newUser();
  const keys = [entry("café "), entry("other"), entry("cafe\u0301")].map((each, i) => ({ ...each, key: `k${i}` }));
  await user.write(keyFilePath(user.mgpuxHome), JSON.stringify(keys));
  await revokeKey({ home: user.mgpuxHome }, { places: [], failed: [] }, "café");
  assert.deepEqual((await readKeys(user.mgpuxHome)).map(({ active }) => active), [false, true, false]);
  assert.match(await user.read(keyFilePath(user.mgpuxHome)), /^[\n -~]+$/);
});

Deno.test("a file is never grown past what servers will read", async () => {
  await using user = await newUser();
  const text = JSON.stringify([entry("big", { note: "x".repeat(MAX_KEY_FILE_BYTES - 150) })]);
  await user.write(keyFilePath(user.mgpuxHome), text);
  await assert.rejects(createKey(user.mgpuxHome, "more"), /limit of 4 MiB/);
  assert.ok(await user.read(keyFilePath(user.mgpuxHome)) === text);
});
