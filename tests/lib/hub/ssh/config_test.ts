import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { parseForward } from "../../../../lib/hub/ssh/forwards.ts";
import { addInclude, findInclude } from "../../../../lib/hub/ssh/include.ts";
import { commandValue, sshFiles } from "../../../../lib/hub/ssh/openssh.ts";
import { gathered } from "../../../../lib/hub/ssh/stream.ts";
import { newUser } from "../../../support/cli.ts";

Deno.test("the Include line goes first and once, and every other byte of the file stays", async () => {
  await using user = await newUser();
  const home = join(user.home, 'é "100%" home');
  await user.write(sshFiles(home).config, "Host ours\n  User found\n");
  const real = await user.write("../dotfiles/ssh", "", { mode: 0o644 });
  await Deno.mkdir(join(user.home, ".ssh"));
  await Deno.symlink(real, join(user.home, ".ssh/config"));
  const { line } = await findInclude(user.home, home);
  const bytes = (text) => Buffer.from(text, "latin1");

  for (
    const [bom, rest, end] of [
      ["", "", "\n"],
      ["", "User everyone\nHost a\n  Port 1", "\n"],
      ["", "# caf\xe9\r\nHost a\r\n", "\r\n"],
      ["\xef\xbb\xbf", "Host a\n", "\n"],
      ["", `Host a\n  ${Buffer.from(line).toString("latin1")}\n`, "\n"],
    ]
  ) {
    await Deno.writeFile(real, bytes(bom + rest));
    const include = await findInclude(user.home, home);
    assert.equal(include.isThere, false);
    await addInclude(include);
    assert.deepEqual(
      Buffer.from(await Deno.readFile(real)),
      Buffer.concat([bytes(bom), Buffer.from(line + end), bytes(rest)]),
    );
    assert.equal((await findInclude(user.home, home)).isThere, true);
    if (!bom) assert.match((await user.spawn(["ssh", "-G", "-F", real, "ours"]).finished).stdout, /^user found$/m);
  }
  assert.equal((await Deno.stat(real)).mode & 0o777, 0o644);

  await Deno.writeTextFile(real, " include  other ~/.m-gpux/hub-ssh/config \r\n");
  assert.equal((await findInclude(user.home, user.mgpuxHome)).isThere, true);
  await Deno.writeFile(real, Buffer.from("\ufeffHost a\r\n", "utf16le"));
  await assert.rejects(findInclude(user.home, home), /UTF-16/);
});

Deno.test("a word of a ProxyCommand stays that word, or is refused", () => {
  assert.equal(commandValue(["/a b/m", "--profile=%h;x"], "linux"), "'/a b/m' '--profile=%%h;x'");
  assert.equal(commandValue(["C:\\a b\\m.exe", "hub"], "windows"), '"C:\\a b\\m.exe" "hub"');
  assert.throws(() => commandValue(["a\n  LocalCommand x"]), /Cannot write/);
});

Deno.test("a forward is one port or two", () => {
  assert.deepEqual(["80", " 1:65535 "].map(parseForward), [{ local: 80, remote: 80 }, { local: 1, remote: 65535 }]);
  for (const text of ["", "0", "80:0", "65536", "80:", "a:80", "0.0.0.0:80:80"]) {
    assert.throws(() => parseForward(text), /not a port/);
  }
});

Deno.test("what piles up during a slow write goes in one piece, in order, and reading ahead is bounded", async () => {
  const pieces = Array.from({ length: 100 }, (_, index) => Buffer.alloc(65536, index));
  const writes = [];
  for await (const bytes of gathered(ReadableStream.from(pieces))) {
    writes.push(bytes);
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
  assert.ok(Buffer.concat(writes).equals(Buffer.concat(pieces)));
  assert.ok(writes.length < 10 && writes.every(({ length }) => length <= 2 ** 20));
});
