import assert from "node:assert/strict";
import { basename, dirname, join } from "node:path";
import * as fc from "fast-check";
import { CLI, newUser, ROOT } from "../../support/cli.ts";
import { startModal } from "../../support/modal/mod.ts";
import { inTerminal, KEYS } from "../../support/terminal.ts";

const KILL_DELAYS_MS = (await fc.sample(fc.noBias(fc.nat(3000)), { seed: 6, numRuns: 10 })).map((micros) =>
  micros / 1000
);

/** Files large enough that writing one takes a while, and that a nearly full disk takes only a part. */
const PADDING = `# ${"x".repeat(98)}\n`.repeat(500);
const profiles = (active) =>
  PADDING +
  ["a", "b"].map((name) =>
    `[${name}]\ntoken_id = "ak-${name}"\ntoken_secret = "as-${name}"\n${name === active ? "active = true\n" : ""}`
  ).join("\n");
const keys = (active) =>
  Array.from({ length: 300 }, (_, index) => ({
    name: `key${index}`,
    key: `sk-mgpux-${String(index).padStart(48, "0")}`,
    created: "2026-01-01T00:00:00",
    active: index > 0 || active,
  }));

/** Each gives a file, what it holds before and after a command, and how to read it. */
const CHANGES = {
  profiles: (user) => ({
    path: user.modalConfig,
    args: ["account", "switch", "b"],
    text: profiles("a"),
    read: (text) => text,
    after: profiles("b"),
  }),
  keys: (user) => ({
    path: join(user.mgpuxHome, "api_keys.json"),
    args: ["serve", "keys", "revoke", "key0", "--yes"],
    text: JSON.stringify(keys(true)),
    read: (text) => JSON.parse(text).map(({ key, active }) => `${key} ${active}`).join(),
    after: JSON.stringify(keys(false)),
  }),
};

/** Kills `start()`'s process `delayMs` after it first touches `path` or a draft of it. */
async function killWhileWriting(path, delayMs, start) {
  using watcher = Deno.watchFs(dirname(path), { recursive: false });
  const process = await start();
  const isWrite = ({ kind, paths }) =>
    kind !== "access" && paths.some((each) => basename(each).includes(basename(path)) && !each.endsWith(".lock"));
  for await (const event of watcher) if (event.kind !== "remove" && isWrite(event)) break;
  for (const until = performance.now() + delayMs; performance.now() < until;);
  process.kill("SIGKILL");
  await process.finished;
}

/** The command line with a file size limit, which fails a write part of the way through as a full disk does. */
const withFullDisk = (command) => ["sh", "-c", `trap '' XFSZ; ulimit -f 1; exec "$@"`, "sh", ...command];

const draftsBeside = (path) => [...Deno.readDirSync(dirname(path))].filter(({ name }) => name.endsWith(".tmp"));

for (const [name, describe] of Object.entries(CHANGES)) {
  Deno.test(`killed while it writes ${name}, the CLI leaves the old file or the new one`, async () => {
    await using user = await newUser();
    const { path, args, text, read, after } = describe(user);
    for (const delayMs of KILL_DELAYS_MS) {
      await user.write(path, text);
      await killWhileWriting(path, delayMs, () => user.start(args));
      assert.ok([read(text), read(after)].includes(read(await user.read(path))), `damaged after ${delayMs} ms`);
    }
    await user.write(path, text);
    await user.ok(args);
    assert.equal(read(await user.read(path)), read(after));
    assert.deepEqual(draftsBeside(path), []);
  });

  Deno.test(`a disk that fills while ${name} are written is reported, and the old file stays`, async () => {
    await using user = await newUser();
    const { path, args, text } = describe(user);
    await user.write(path, text);
    const { code, stderr } = await user.spawn(withFullDisk([...user.cli, ...args])).finished;
    assert.equal(code, 1);
    assert.match(stderr, /Cannot write .*\n {2}Free some disk space/);
    assert.equal(await user.read(path), text);
    assert.deepEqual(draftsBeside(path), []);
  });
}

Deno.test("killed while it saves a plan, a process leaves the old file or the new one", async () => {
  await using user = await newUser();
  const versions = ["L4", "T4"].map((gpu) => `${PADDING}gpu = "${gpu}"\n`);
  const path = await user.write("plan.toml", versions[0]);
  const saver = await user.write(
    "../saver.ts",
    `import { savePlan } from ${JSON.stringify(join(ROOT, "lib/launch/plan_files.ts"))};
    for (let round = 0; round < 5000; round++) await savePlan(Deno.args[0], ${JSON.stringify(versions)}[round % 2]);`,
  );
  for (const delayMs of KILL_DELAYS_MS) {
    await killWhileWriting(path, delayMs, () => user.spawn([...CLI.slice(0, -1), saver, path]));
    assert.ok(versions.includes(await user.read(path)), `damaged after ${delayMs} ms`);
  }
});

Deno.test("a plan that cannot be saved on a full disk keeps the old file, and stays under review", async () => {
  await using modal = await startModal();
  await using user = await newUser(modal.env());
  const path = await user.write("old.toml", "old");
  const args = ["serve", "deploy", "Qwen/Qwen3-8B", "--gpu", "L4", "--", "--chat-template", "x".repeat(1000)];
  const terminal = await inTerminal(user, args, { command: withFullDisk(user.cli) });
  await terminal.answer(/What next/, KEYS.down + KEYS.down + KEYS.enter);
  await terminal.answer(/Save under/, `old.toml${KEYS.enter}`);
  await terminal.answer(/Replace/, "y");
  await terminal.waitFor(/Free some disk space[^]*◆ +What next/);
  assert.equal(await user.read(path), "old");
});
