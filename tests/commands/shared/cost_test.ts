import assert from "node:assert/strict";
import { checkBudget, priceLine } from "../../../commands/shared/cost.ts";
import { writeBudget } from "../../../lib/cost/budgets.ts";
import { HOUR_MS, monthOf } from "../../../lib/cost/calendar.ts";
import { BUILT_IN_RATES } from "../../../lib/cost/prices.ts";
import { Status } from "../../support/modal/mod.ts";
import { inTerminal, KEYS } from "../../support/terminal.ts";
import { billingScene } from "../billing/support.ts";

Deno.test("the price line counts CPU and memory, and dates prices that are not live", () => {
  const resources = { gpu: { type: "L4", count: 2 }, cpu: 2, memoryGib: 8, sandbox: false };
  assert.equal(
    priceLine(resources, BUILT_IN_RATES),
    "$1.76 an hour: L4:2 $1.60, CPU $0.09, memory $0.06 (list prices of 2026-09-20)",
  );
  assert.equal(
    priceLine({ ...resources, sandbox: true }, { source: "modal", perHour: { gpu_hour_cost_l4: 1 } }),
    "$2.48 an hour: L4:2 $2.00, CPU $0.28, memory $0.19",
  );
});

Deno.test("only a launch that would pass the budget is asked about", async () => {
  await using scene = await billingScene();
  const { modal, user } = scene;
  const client = await modal.connect();
  async function said(launch) {
    const lines = [];
    const say = (line) => void lines.push(line);
    await checkBudget({ home: user.mgpuxHome, io: { warn: say }, prompt: { confirmOrThrow: say } }, client, launch);
    return lines.join("\n");
  }
  assert.equal(await said({ usdPerHour: 1e6, hours: 1 }), "");
  assert.deepEqual(modal.calls, []);

  await writeBudget(user.mgpuxHome, "acme", 30);
  modal.spend({ usd: 29 });
  assert.equal(await said({ usdPerHour: 90, hours: 0.01 }), "");
  assert.match(
    await said({ usdPerHour: 110, hours: 0.01 }),
    /\$29.00 is spent, and it can cost \$1.10 in 36s.\nLaunch/,
  );

  const hoursLeft = (monthOf(Date.now()).end - Date.now()) / HOUR_MS;
  assert.equal(await said({ usdPerHour: 0.9 / hoursLeft, hours: Infinity }), "");
  assert.match(await said({ usdPerHour: 2 / hoursLeft, hours: Infinity }), /by the end of the month.\nLaunch/);

  modal.fault({ rpc: "WorkspaceBillingSummary", code: Status.PERMISSION_DENIED });
  assert.match(await said({ usdPerHour: 1, hours: 0.01 }), /on Starter.*What is left of the budget is unknown.$/);
  assert.match(await said({ usdPerHour: 4000, hours: 0.01 }), /unknown.\n.*can cost \$40.00 in 36s.\nLaunch/);
});

Deno.test("a launch is held to the Python m-gpux's budget", async () => {
  await using scene = await billingScene();
  const { modal, user } = scene;
  await user.write(`${user.mgpuxHome}/budgets.json`, '{"*": 0.0}');
  const { code, stderr } = await user.run(["serve", "deploy", "Qwen/Qwen3-8B", "--no-wait", "--yes"]);
  assert.match(stderr, /would pass the monthly budget of \$0.00 for "acme"/);
  assert.deepEqual([code, modal.liveApps().length], [0, 1]);
  const shown = await user.ok(["billing", "budget"]);
  assert.match(shown.stdout + shown.stderr, /of a \$0.00 budget\n +■{20} [^]*the Python m-gpux's budget/);
});

Deno.test("a deployment shows Modal's price, and saying no to passing the budget launches nothing", async () => {
  await using scene = await billingScene();
  const { modal, user } = scene;
  modal.rates.gpu_hour_cost_l4 = "0.77";
  modal.spend({ usd: 30 });
  await user.ok(["billing", "budget", "30"]);

  const terminal = await inTerminal(user, ["serve", "deploy", "Qwen/Qwen3-8B"]);
  await terminal.answer(/What next/);
  await terminal.answer(/Launch anyway/, KEYS.enter);
  const { code, screen } = await terminal.finish();
  assert.match(screen, /an hour: L4 \$0.77[^]*would pass the monthly budget of \$30.00 for "acme"/);
  assert.deepEqual([code, modal.all("ap")], [130, []]);
});
