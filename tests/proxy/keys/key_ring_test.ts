import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { withoutSecret } from "../../../proxy/formats/keys.ts";
import { KeyRing } from "../../../proxy/keys/key_ring.ts";
import { eventually } from "../../support/wait.ts";
import { KEY, keyRecord, OTHER_KEY, scratchHome, serve, statusOf } from "../harness.ts";

Deno.test("a running server takes up new, revoked and expired keys, in either form of the file", async () => {
  await using api = await serve();
  const becomes = (key, status) => eventually(async () => await statusOf(api.chat({}, { key })) === status);
  const other = keyRecord({ name: "other", key: OTHER_KEY });
  api.home.writeKeys([keyRecord(), other]);
  await becomes(OTHER_KEY, 200);

  const hashed = [keyRecord({ active: false }), other].map(withoutSecret);
  api.home.writeKeys(hashed);
  await becomes(KEY, 403);
  assert.equal(await statusOf(api.chat({}, { key: OTHER_KEY })), 200);
  assert.equal(await statusOf(api.chat({}, { key: hashed[1].sha256 })), 403);

  api.home.writeKeys([{ ...other, expires: "2020-01-01" }]);
  await becomes(OTHER_KEY, 403);
  assert.match(
    await (await api.chat({}, { key: OTHER_KEY })).text(),
    /Invalid API key: it expired at 2020-01-01T00:00/,
  );
});

Deno.test("a damaged key file is reported once and left alone, and the last good list stays", async () => {
  await using home = await scratchHome();
  const notices = [];
  const keys = new KeyRing(home.keyFile, (notice) => notices.push(notice));
  await keys.reload();
  const damaged = [`[{"key": ${OTHER_KEY}`, "", "{}", `[${" ".repeat(5e6)}]`];
  for (const content of damaged) {
    home.writeKeys(content);
    await keys.reload();
    await keys.reload();
    assert.equal(keys.find(KEY).name, "main");
    assert.equal(await Deno.readTextFile(home.keyFile), content);
  }
  assert.equal(notices.length, damaged.length);
  assert.doesNotMatch(notices.join(), /sk-mgpux/);

  await Deno.writeFile(
    home.keyFile,
    Buffer.from(`\ufeff${JSON.stringify([keyRecord({ key: OTHER_KEY })])}`, "utf16le"),
  );
  await keys.reload();
  assert.deepEqual([keys.find(KEY), keys.find(OTHER_KEY).name], [undefined, "main"]);
  assert.match(notices.at(-1), /in order again/);
});

Deno.test("a key file that is gone for a moment changes nothing, and one that stays gone means no keys", async () => {
  await using home = await scratchHome();
  const keys = new KeyRing(home.keyFile, assert.fail);
  await keys.reload();
  await Deno.remove(home.keyFile);
  await keys.reload();
  assert.ok(keys.find(KEY));
  await keys.reload();
  assert.equal(keys.find(KEY), undefined);
});

Deno.test("a faulty entry shuts out its own key, and holds up no revocation", async () => {
  await using home = await scratchHome([keyRecord(), keyRecord({ key: OTHER_KEY })]);
  const notices = [];
  const keys = new KeyRing(home.keyFile, (notice) => notices.push(notice));
  await keys.reload();
  const [third, faulty] = [keyRecord({ key: "third" }), keyRecord({ key: OTHER_KEY, rpm: 0 })];
  home.writeKeys([faulty, null, keyRecord({ active: false }), third, withoutSecret(keyRecord({ key: OTHER_KEY }))]);
  await keys.reload();
  await keys.reload();
  assert.deepEqual([KEY, OTHER_KEY, "third"].map((key) => Boolean(keys.find(key))), [false, false, true]);
  assert.equal(notices.length, 1);
  assert.match(notices[0], /"rpm" of entry 1 must be a whole number above 0\. That key is refused, and so are 1 more/);
});

Deno.test("a key that is listed twice has the stricter of each limit, and is revoked if either entry is", async () => {
  const strict = keyRecord({ key: OTHER_KEY, rpm: 1, tokensPerDay: 2, maxConcurrent: 3, expires: "1970-01-02" });
  const loose = keyRecord({ key: OTHER_KEY, rpm: 9 });
  await using home = await scratchHome([keyRecord({ active: false }), keyRecord(), strict, loose]);
  const keys = new KeyRing(home.keyFile, assert.fail);
  await keys.reload();
  assert.equal(keys.find(KEY), undefined);
  const { rpm, tokensPerDay, maxConcurrent, expiresAtMs } = keys.find(OTHER_KEY);
  assert.deepEqual([rpm, tokensPerDay, maxConcurrent, expiresAtMs], [1, 2, 3, 86_400_000]);
});
