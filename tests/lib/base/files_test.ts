import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { readText, withLock, writeAtomic } from "../../../lib/base/files.ts";
import { newUser } from "../../support/cli.ts";

Deno.test("a file reads the same however it was saved", async () => {
  await using user = await newUser();
  const clean = 'name = "café 名"\nb = 1\n';
  const windows = clean.replaceAll("\n", "\r\n");
  for (const text of [clean, windows, `\ufeff${windows}`, clean.replaceAll("\n", "\r")]) {
    for (const bytes of [Buffer.from(text), Buffer.from(text, "utf16le"), Buffer.from(text, "utf16le").swap16()]) {
      assert.equal(await readText(await user.write("file", bytes)), clean);
    }
  }
});

Deno.test("only a missing file reads as nothing; other trouble is named", async () => {
  await using user = await newUser();
  assert.equal(await readText(join(user.cwd, "missing")), undefined);
  const latin = await user.write("latin", Buffer.from("a\ncafé", "latin1"));
  await assert.rejects(readText(latin), { message: /line 2 is not valid UTF-8/, nextStep: /Save it as UTF-8/ });
  await assert.rejects(readText(user.cwd), /is a directory/);
  await assert.rejects(readText("/dev/zero"), /larger than the limit of 1024 KiB/);
});

Deno.test("a write is private, and keeps a symbolic link, even one to a file yet to be made", async () => {
  await using user = await newUser();
  const link = join(user.cwd, "link");
  await Deno.symlink("dotfiles/real", link);
  await writeAtomic(link, "one");
  await writeAtomic(link, "two");
  assert.equal(await Deno.readLink(link), "dotfiles/real");
  assert.equal(await user.read("dotfiles/real"), "two");
  assert.equal((await Deno.stat(link)).mode & 0o777, 0o600);
});

Deno.test("changes made under the lock are never lost", async () => {
  await using user = await newUser();
  const path = await user.write("count", "0");
  const increment = () => withLock(path, async () => writeAtomic(path, String(Number(await readText(path)) + 1)));
  await Promise.all(Array.from({ length: 12 }, increment));
  assert.equal(await user.read("count"), "12");
});
