import assert from "node:assert/strict";
import { startModal, Status } from "../support/modal/mod.ts";
import { addDeployment, addSession, signedInUser } from "../support/running_apps.ts";
import { inTerminal, KEYS } from "../support/terminal.ts";

const live = (modal) => modal.liveApps().map(({ name }) => name);
const names = (apps) => apps.map(({ name }) => name);

Deno.test("stop ends the apps that are named, or with --yes all of ours", async () => {
  await using modal = await startModal();
  await using user = await signedInUser(modal);
  addDeployment(modal);
  addDeployment(modal, { name: "m-gpux-llm-api-2" });
  addDeployment(modal, { name: "someone-elses" });
  const sandbox = addSession(modal);

  const unasked = await user.run(["stop"]);
  assert.match(unasked.stderr, /m-gpux-hub-notes[^]*--yes/);
  assert.deepEqual([unasked.code, live(modal).length], [2, 4]);

  const named = await user.run(["stop", "llm-api", "hub-note", "--yes", "--json"]);
  assert.deepEqual([named.code, names(named.json.stopped)], [1, ["m-gpux-llm-api"]]);
  assert.match(named.stderr, /Cannot stop "hub-note".*\n.*Did you mean `m-gpux-hub-notes`/);

  assert.match((await user.ok(["stop", "--yes"])).stderr, /saves \$2\.38 an hour/);
  assert.deepEqual(live(modal), ["someone-elses"]);
  assert.ok(sandbox.task.finishedAt);
  const none = await user.ok(["stop", "--json"], { env: { MODAL_ENVIRONMENT: "main" } });
  assert.deepEqual(none.json, { stopped: [], failed: [] });
  assert.match(none.stderr, /Nothing is running in the environment "main" of "acme".*add --all/);
});

Deno.test("accounts that fail or hang are reported, and the others are still stopped", async () => {
  await using modal = await startModal();
  const [hung, revoked, stuck, slow] = ["hung", "revoked", "stuck", "slow"].map((name) => modal.addWorkspace(name));
  modal.workspace.environments.push("secret", "dev");
  for (const workspace of modal.workspaces) addDeployment(modal, { workspace, name: `m-gpux-${workspace.name}` });
  addDeployment(modal, { name: "m-gpux-dev", environment: "dev" });
  await using user = await signedInUser(modal, `${modal.profiles()}\n[empty]\n`);
  revoked.tokenSecret = "as-another";
  modal.fault({ workspace: hung, hang: true });
  modal.fault({
    workspace: stuck,
    rpc: "AppStop",
    code: Status.PERMISSION_DENIED,
    details: "Viewers cannot stop apps",
  });
  modal.fault({ workspace: slow, rpc: "TaskList", hang: true });
  modal.fault({ when: ({ request }) => request.environmentName === "secret", code: Status.PERMISSION_DENIED });

  const { code, json, stderr } = await user.run(["stop", "--all", "--yes", "--json"]);
  assert.equal(code, 1);
  assert.deepEqual(names(json.stopped), ["m-gpux-acme", "m-gpux-dev", "m-gpux-slow"]);
  assert.deepEqual(live(modal), ["m-gpux-hung", "m-gpux-revoked", "m-gpux-stuck"]);
  assert.deepEqual(json.failed, [
    { profile: "hung", error: "Modal did not answer within 12 seconds" },
    { profile: "revoked", error: 'Cannot list environments: Modal rejected the token of "revoked" (Token not found)' },
    { profile: "empty", error: 'The profile "empty" has no token_id and token_secret' },
    { profile: "acme", error: "Cannot list apps: Injected fault" },
    { profile: "stuck", error: 'Cannot stop "m-gpux-stuck": Viewers cannot stop apps' },
  ]);
  assert.match(stderr, /may still be billing/);
  assert.doesNotMatch(stderr, /Nothing is running/);
});

Deno.test("in a terminal, stop offers a table to pick from", async () => {
  await using modal = await startModal();
  await using user = await signedInUser(modal);
  addDeployment(modal);
  addSession(modal);

  const narrow = await inTerminal(user, ["stop"], { columns: 40 });
  await narrow.waitFor(/m-gpux-hub-notes .*\$1\.42\n.*m-gpux-llm-api .*\$0\.96/);
  await narrow.answer(/Stop which apps/, KEYS.ctrlC);
  await narrow.finish();

  const terminal = await inTerminal(user, ["stop"], { columns: 80 });
  await terminal.waitFor(/APP +STATE +GPU +UP +\$\/HOUR\n.*m-gpux-hub-notes +running +T4:2 +2h.* \$1\.42\n/);
  await terminal.answer(/Stop which apps/, KEYS.down + KEYS.space + KEYS.enter);
  assert.equal((await terminal.finish()).code, 0);
  assert.deepEqual(live(modal), ["m-gpux-hub-notes"]);

  const declined = await inTerminal(user, ["stop"]);
  await declined.answer(/Stop m-gpux-hub-notes\?/);
  assert.deepEqual([(await declined.finish()).code, live(modal)], [130, ["m-gpux-hub-notes"]]);
});
