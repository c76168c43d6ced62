import assert from "node:assert/strict";
import { Status } from "../../support/modal/mod.ts";
import { billingScene } from "./support.ts";

Deno.test("a budget is set, shown and cleared for one profile", async () => {
  await using scene = await billingScene();
  const { modal, user } = scene;
  const budget = (...args) => user.run(["billing", "budget", ...args]);
  modal.spend({ usd: 12.1 });
  modal.workspace.creditsUsd = 5;

  assert.deepEqual((await budget("$30", "--json")).json, { profile: "acme", budgetUsd: 30 });
  assert.deepEqual(modal.calls, []);
  const { json } = await budget("--json");
  assert.deepEqual([json.spentUsd, json.creditsUsd, json.leftUsd], [12.1, 5, 17.9]);
  assert.match((await user.ok(["billing", "usage"])).stdout, /\$17.90 left; heading for \$[\d.]+ \(estimate\)/);
  assert.match((await budget("--profile", "lab")).stderr, /No budget is set/);

  modal.spend({ usd: 20 });
  assert.match((await budget()).stdout, /\$2.10 over/);
  modal.fault({ rpc: "WorkspaceBillingSummary", code: Status.PERMISSION_DENIED, times: 1 });
  const unknown = await budget("--json");
  assert.deepEqual([unknown.code, unknown.json.budgetUsd, unknown.json.leftUsd], [1, 30, null]);

  for (const args of [["0"], ["thirty"], ["5", "--clear"]]) assert.equal((await budget(...args)).code, 2);
  await budget("--clear");
  assert.equal((await budget("--json")).json.budgetUsd, null);
});
