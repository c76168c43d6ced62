import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { readProfiles } from "../../../lib/accounts/profiles.ts";
import { newUser } from "../../support/cli.ts";
import { startModal } from "../../support/modal/mod.ts";
import { testPython } from "../../support/python.ts";
import { inTerminal, KEYS } from "../../support/terminal.ts";
import { eventually } from "../../support/wait.ts";

const flags = ({ tokenId, tokenSecret }) => ["--token-id", tokenId, "--token-secret", tokenSecret];
const line = (workspace) => ["modal token set", ...flags(workspace)].join(" ");
const saved = async (user) =>
  (await readProfiles(user.modalConfig)).map(({ name, tokenSecret, active }) => [name, tokenSecret, active]);

Deno.test("tokens from flags and pipes are verified and saved, and Modal's own client uses them", async () => {
  await using modal = await startModal();
  await using user = await newUser({ MODAL_SERVER_URL: modal.url });
  const [acme, lab] = [modal.workspace, modal.addWorkspace("lab", { environments: ["main", "dev"] })];

  const first = await user.ok(["account", "add", ...flags(acme), "--json", "--verbose"]);
  assert.deepEqual(first.json, { name: "acme", active: true, workspace: "acme" });
  assert.ok(!first.stderr.includes(acme.tokenSecret));

  const fromPowerShell = Buffer.from(`\ufeff${line(lab)} --profile=uni\r\nmodal profile activate uni\r\n`, "utf16le");
  const second = await user.ok(["account", "add", "--env", "dev"], { stdin: fromPowerShell });
  assert.match(second.stderr, /workspace "lab"/);
  assert.deepEqual(await saved(user), [["acme", acme.tokenSecret, false], ["uni", lab.tokenSecret, true]]);

  modal.addApp({ workspace: lab, environment: "dev", name: "seen-by-python" });
  const python = await user.spawn([(await testPython()).python, "-m", "modal", "app", "list", "--json"]).finished;
  assert.match(python.stdout, /seen-by-python/, python.stderr);

  const moved = await user.run(["account", "add", "uni", ...flags(acme), "--yes"]);
  assert.match(moved.stderr, /no environment named "dev"[^]*--env with one of: main/);
  assert.deepEqual((await saved(user))[1], ["uni", lab.tokenSecret, true]);
});

Deno.test("the dashboard's line may follow the command, quoted or not", async () => {
  await using user = await newUser();
  const text = line({ tokenId: "ak-1234", tokenSecret: "as-5678" });
  for (
    const words of [text.split(" "), [...text.split(" "), "--profile=a"], ["b", ...text.split(" ")], [
      `${text} --profile c`,
    ], ["d", text]]
  ) {
    await user.ok(["account", "add", ...words, "--no-verify"]);
  }
  assert.deepEqual(
    (await saved(user)).map(([name, secret]) => `${name} ${secret}`),
    ["default", ..."abcd"].map((name) => `${name} as-5678`),
  );
});

Deno.test("a token that cannot be used saves nothing", async () => {
  await using modal = await startModal();
  await using user = await newUser({ MODAL_SERVER_URL: modal.url });
  const { tokenId, tokenSecret } = modal.workspace;
  const refusals = [
    [flags({ tokenId, tokenSecret: "as-wrong" }), 1, /Modal rejected the token.*\n.*Nothing was saved/],
    [flags({ tokenId: tokenSecret, tokenSecret: tokenId }), 2, /its ID \(ak-…\) is missing/],
    [[...flags(modal.workspace), "--env", "dve"], 1, /no environment named "dve"/],
    [["my lab]", ...flags(modal.workspace)], 2, /cannot be the name/],
    [[tokenId, tokenSecret], 2, /Too many arguments/],
    [[], 2, /there is no terminal/],
    [flags(modal.workspace), 1, /cannot be reached[^]*--no-verify/, { MODAL_SERVER_URL: "http://127.0.0.1:1" }],
  ];
  for (const [args, code, message, env] of refusals) {
    const result = await user.run(["account", "add", ...args], { env });
    assert.match(result.stderr, message);
    assert.equal(result.code, code);
    assert.ok(!result.stderr.includes(tokenSecret));
  }
  assert.ok(!existsSync(user.modalConfig));
});

Deno.test("another token replaces a profile's only with consent, and --no-verify needs no network", async () => {
  await using user = await newUser();
  const add = (tokenSecret, ...rest) =>
    user.run(["account", "add", "work", "--token-id", "ak-1234", "--no-verify", ...rest], { stdin: tokenSecret });
  assert.equal((await add("as-first")).code, 0);
  assert.equal((await add("as-second")).code, 2);
  assert.deepEqual(await saved(user), [["work", "as-first", true]]);
  assert.equal((await add("as-second", "--yes")).code, 0);
  assert.deepEqual(await saved(user), [["work", "as-second", true]]);
});

Deno.test("the browser login opens Modal's page and waits for approval", async () => {
  await using modal = await startModal();
  await using user = await newUser({ MODAL_SERVER_URL: modal.url });
  const lab = modal.addWorkspace("lab");
  const BROWSER = await user.install("browser", '#!/bin/sh\necho "$1" > "$HOME/opened"\n');
  const login = user.start(["account", "add", "--web"], { env: { BROWSER } });

  const [, url] = await login.waitFor(/sign-in at (\S+)\n.*ABC-123/);
  await eventually(async () => (await user.read("../opened")).trim() === url);
  const [flow] = modal.all("tf");
  assert.equal(await (await fetch(`http://127.0.0.1:${flow.localhostPort}/`)).text(), flow.id);
  await (await fetch(`${url}?workspace=lab`)).text();

  assert.equal((await login.finished).code, 0, login.stderr);
  assert.deepEqual(await saved(user), [["lab", lab.tokenSecret, true]]);
});

Deno.test("in a terminal", async (t) => {
  await using modal = await startModal();
  await using user = await newUser({ MODAL_SERVER_URL: modal.url });
  const { tokenId, tokenSecret } = modal.workspace;

  await t.step("Ctrl-C ends the wait for the browser", async () => {
    const terminal = await inTerminal(user, ["account", "add"]);
    await terminal.answer(/How do you want to sign in/);
    await terminal.waitFor(/Waiting for your approval/);
    await terminal.type(KEYS.ctrlC);
    assert.equal((await terminal.finish()).code, 130);
  });

  await t.step("the ID and the secret are asked for, and never shown", async () => {
    const terminal = await inTerminal(user, ["account", "add"]);
    await terminal.answer(/How do you want to sign in/, KEYS.down + KEYS.enter);
    await terminal.answer(/Paste the/, tokenId + KEYS.enter);
    await terminal.answer(/Token secret/, tokenSecret + KEYS.enter);
    const { code, screen } = await terminal.finish();
    assert.equal(code, 0, screen);
    assert.ok(!terminal.raw.includes(tokenSecret));
    assert.deepEqual(await saved(user), [["acme", tokenSecret, true]]);
  });
});
