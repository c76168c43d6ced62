import assert from "node:assert/strict";
import { join } from "node:path";
import { createKey, keyFilePath } from "../../lib/keys/key_file.ts";
import { newUser } from "../support/cli.ts";
import { startModal, Status } from "../support/modal/mod.ts";
import { addWarmGate } from "../support/running_apps.ts";
import { inTerminal } from "../support/terminal.ts";

const PRIVATE = { mode: 0o600 };

async function signedIn(modal, env = {}) {
  const user = await newUser({ MODAL_SERVER_URL: modal.url, ...env });
  await user.write(user.modalConfig, modal.profiles(), PRIVATE);
  return user;
}

/** The findings that are not `ok`, each of which must have a fix. */
async function troubles(user, exitCode, args = []) {
  const { code, json } = await user.run(["doctor", "--json", ...args]);
  const found = json.findings.filter(({ status }) => status !== "ok");
  assert.equal(code, exitCode, JSON.stringify(found));
  assert.equal(json.ok, exitCode === 0);
  for (const { fix } of found) assert(fix);
  return found;
}

const kinds = (findings) => findings.map(({ check, status }) => `${check} ${status}`);

Deno.test("a sound set-up passes every check, and nothing is written or woken", async () => {
  await using modal = await startModal();
  await using user = await signedIn(modal);
  const { fn } = modal.addDeployment();

  const { stdout } = await user.ok(["doctor"]);
  assert.match(stdout, /^m-gpux \d\S+, Deno \d/);
  for (const check of ["config", "keys", "permissions", "connection", "token", "billing"]) {
    assert.match(stdout, new RegExp(`^✓ ${check} `, "m"));
  }
  assert.match(stdout, /All is well/);
  assert.equal(fn.requests, 0);
  await assert.rejects(Deno.stat(user.mgpuxHome), Deno.errors.NotFound);
});

Deno.test("an app that bills in another profile and environment is found, and its fix stops it", async () => {
  await using modal = await startModal();
  const workspace = modal.addWorkspace("lab", { environments: ["main", "dev"] });
  const { app } = modal.addDeployment({ workspace, environment: "dev" });
  modal.addTask(app, { gpuType: "L4", gpuCount: 1 });
  await using user = await signedIn(modal);

  const [finding, ...others] = await troubles(user, 0);
  assert.deepEqual(others, []);
  assert.match(finding.message, /^m-gpux-llm-api is running in "lab" on L4 at \$\d\.\d\d an hour$/);
  assert.deepEqual(await troubles(user, 0, ["--profile", "acme"]), []);
  const { screen } = await (await inTerminal(user, ["doctor"], { columns: 60 })).finish();
  assert.match(screen, /`m-gpux stop m-gpux-llm-api --profile lab --env dev`/);

  await user.ok([...finding.fix.match(/`m-gpux (.*)`/)[1].split(" "), "--yes"]);
  assert.deepEqual(modal.liveApps(), []);
});

Deno.test("files that others can read are problems, and their fixes mend them", async () => {
  await using modal = await startModal();
  await using user = await signedIn(modal);
  user.env.MGPUX_HOME = join(user.home, "it's mine");
  await createKey(user.env.MGPUX_HOME, "laptop");
  await Deno.chmod(user.modalConfig, 0o644);
  await Deno.chmod(keyFilePath(user.env.MGPUX_HOME), 0o640);

  const found = await troubles(user, 1);
  assert.deepEqual(kinds(found), ["permissions problem", "permissions problem"]);
  assert.match(found[0].message, /^~\/\.modal\.toml .*\(mode 644\)$/);
  for (const { fix } of found) await user.spawn(["sh", "-c", fix.match(/`(.*)`/)[1]]).finished;
  assert.deepEqual(await troubles(user, 0), []);
});

Deno.test("a gate that is kept warm is billing, though its GPU is asleep", async () => {
  await using modal = await startModal();
  await using user = await signedIn(modal);
  addWarmGate(modal);
  assert.deepEqual((await troubles(user, 0)).map(({ message }) => message), [
    'm-gpux-llm-api is billing with no GPU up in "acme" at $0.01 an hour',
  ]);
});

Deno.test("a rejected or missing token spoils only its profile, whose billing is then unknown", async () => {
  await using modal = await startModal();
  await using user = await signedIn(modal);
  const others = '[old]\ntoken_id = "ak-expired"\ntoken_secret = "as-expired"\n[empty]\n';
  await user.write(user.modalConfig, modal.profiles() + others);

  const found = await troubles(user, 1);
  assert.deepEqual(kinds(found), ["token problem", "token problem", "billing problem"]);
  assert.match(found[0].message, /rejected the token of "old"/);
  assert.match(found[0].fix, /m-gpux account add/);
  assert.match(found[2].message, /Cannot tell .*"old"/);
});

Deno.test("with no connection, the token is not blamed and billing is not called clear", async () => {
  await using modal = await startModal();
  await using user = await signedIn(modal, { MODAL_SERVER_URL: "http://127.0.0.1:1" });
  const found = await troubles(user, 1);
  assert.deepEqual(kinds(found), ["connection problem", "billing problem"]);
  assert.match(found[0].message, /ECONNREFUSED 127\.0\.0\.1:1\)$/);
});

Deno.test("a new user and damaged files each get their finding", async () => {
  await using user = await newUser();
  const [config] = await troubles(user, 1);
  assert.match(config.fix, /m-gpux account add/);

  await user.write(user.modalConfig, '[work]\ntoken_secret = "hidden-words\n', PRIVATE);
  await user.write(keyFilePath(user.mgpuxHome), '[{"key": "hidden-words', PRIVATE);
  await user.write(join(user.mgpuxHome, "budgets.json"), "{");
  const found = await troubles(user, 1);
  assert.deepEqual(kinds(found), ["config problem", "keys problem", "budgets problem", "billing warning"]);
  assert.match(found[0].message, /line 2/);
  assert.doesNotMatch(JSON.stringify(found), /hidden-words/);
});

Deno.test("the report is safe to paste, even when Modal repeats a secret", async () => {
  await using modal = await startModal();
  const other = modal.addWorkspace("lab");
  await using user = await signedIn(modal, { ...modal.env(other), HF_TOKEN: "unshaped-hub-token" });
  const { key } = await createKey(user.mgpuxHome, "laptop");
  const { app, url } = modal.addDeployment();
  modal.addTask(app, { gpuType: "L4", gpuCount: 1 });
  const secrets = [modal.workspace, other].flatMap(({ tokenId, tokenSecret }) => [tokenId, tokenSecret]);
  secrets.push(key, "unshaped-hub-token", user.home);
  const details = `Refused ${secrets.join(" ")} via http://me:hunter2@127.0.0.1:3128`;
  modal.fault({ rpc: "WorkspaceNameLookup", code: Status.PERMISSION_DENIED, details });

  for (const args of [[], ["--json"], ["--verbose"]]) {
    const { stdout, stderr } = await user.run(["doctor", ...args]);
    assert.match(stdout, /Refused \*\*\*/);
    assert.match(stdout, /MODAL_TOKEN_SECRET override the profile/);
    for (const secret of [...secrets, "hunter2", url]) assert(!(stdout + stderr).includes(secret), secret);
  }
});
