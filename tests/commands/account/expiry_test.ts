import assert from "node:assert/strict";
import { Status } from "../../support/modal/mod.ts";
import { billingScene } from "../billing/support.ts";

Deno.test("an expired token is explained wherever it is met, with the way to renew that very one", async () => {
  await using scene = await billingScene();
  const { modal, user, lab } = scene;
  await user.ok(["billing", "budget", "5", "--profile", "lab"]);
  modal.fault({ workspace: lab, code: Status.UNAUTHENTICATED, details: "Token has expired" });
  for (const line of ["status", "doctor", "billing usage", "billing budget", "serve deploy Qwen/Qwen3-8B --yes"]) {
    const { code, stdout, stderr } = await user.run([...line.split(" "), "--profile", "lab"]);
    assert.equal(code, 1, line);
    assert.match(stdout + stderr, /It has expired\. What it launched goes on running.*`m-gpux account add lab`/, line);
  }
  await Deno.remove(user.modalConfig);
  assert.match((await user.run(["status"], { env: modal.env(lab) })).stderr, /Put a new token in MODAL_TOKEN_ID/);
});

Deno.test("a token that will expire says when, and doctor warns in its last week", async () => {
  await using scene = await billingScene();
  const { modal, user, lab, daysAgo } = scene;
  const expiryOf = (workspace) => new Date(daysAgo(workspace === lab ? -2 : -30));
  const dayOf = (workspace) => expiryOf(workspace).toISOString().slice(0, 10);
  modal.handle({ TokenInfoGet: (_, { workspace }) => ({ expiresAt: expiryOf(workspace) }) });

  const added = await user.ok(["account", "add", "--token-id", lab.tokenId, "--token-secret", lab.tokenSecret]);
  assert.ok(added.stderr.includes(`The token expires on ${dayOf(lab)}`));
  const { findings } = (await user.run(["doctor", "--json"])).json;
  assert.deepEqual(findings.filter(({ check }) => check === "token").map(({ status, message }) => [status, message]), [
    ["ok", `Modal accepts the token of "acme" until ${dayOf(modal.workspace)} (UTC)`],
    ["warning", `Modal accepts the token of "lab" until ${dayOf(lab)} (UTC)`],
  ]);
});
