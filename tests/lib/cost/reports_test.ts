import assert from "node:assert/strict";
import { DAY_MS, lastDays } from "../../../lib/cost/calendar.ts";
import { toUsd } from "../../../lib/cost/money.ts";
import { BUILT_IN_RATES } from "../../../lib/cost/prices.ts";
import { fetchCharges, fetchRates } from "../../../lib/cost/reports.ts";
import { startModal, Status } from "../../support/modal/mod.ts";

const RATE_LIMIT = { rpc: "WorkspaceBillingReport", code: Status.RESOURCE_EXHAUSTED, details: "Rate limit exceeded" };

Deno.test("prices are Modal's, less those that are withdrawn or unreadable", async () => {
  await using modal = await startModal();
  Object.assign(modal.rates, { gpu_hour_cost_l4: "7.5E-1", gpu_hour_cost_t4: "ask us" });
  modal.withdrawnRates = { gpu_hour_cost_h100: "Gone" };
  const { source, perHour } = await fetchRates(await modal.connect());
  assert.deepEqual([source, perHour.gpu_hour_cost_l4], ["modal", 0.75]);
  assert.deepEqual([perHour.gpu_hour_cost_t4, perHour.gpu_hour_cost_h100], [undefined, undefined]);
});

Deno.test("a rates call that fails, hangs or gives nothing we know falls back to the dated table", async () => {
  await using modal = await startModal();
  const client = await modal.connect();
  for (const fault of [{ code: Status.PERMISSION_DENIED }, { hang: true }]) {
    const lift = modal.fault({ rpc: "WorkspaceBillingRates", ...fault });
    assert.equal(await fetchRates(client), BUILT_IN_RATES);
    lift();
  }
  modal.rates = { renamed: "1" };
  assert.equal(await fetchRates(client), BUILT_IN_RATES);
});

Deno.test("a long range is split, with no day lost or counted twice", async () => {
  await using modal = await startModal();
  const now = Date.now();
  for (let ago = 1; ago < 120; ago++) modal.spend({ usd: ago, at: now - ago * DAY_MS });
  const client = await modal.connect();
  for (const [resolution, days, calls] of [["d", 100, 4], ["h", 15, 3]]) {
    const before = modal.requests("WorkspaceBillingReport").length;
    const charges = await fetchCharges(client, lastDays(days, now), resolution);
    const expected = Array.from({ length: days - 1 }, (_, index) => index + 1);
    assert.deepEqual(charges.map(({ cost }) => toUsd(cost)).sort((a, b) => a - b), expected);
    assert.equal(modal.requests("WorkspaceBillingReport").length - before, calls);
  }
});

Deno.test("a rate limit is waited out, but only so often, and a spend limit is not", async () => {
  await using modal = await startModal();
  modal.spend({ usd: 1, at: Date.now() - DAY_MS });
  const client = await modal.connect();
  const read = () => fetchCharges(client, lastDays(3, Date.now()), "d", { pausesMs: [1, 1] });
  const calls = () => modal.requests("WorkspaceBillingReport").length;

  modal.fault({ ...RATE_LIMIT, times: 2 });
  assert.deepEqual([(await read()).length, calls()], [1, 3]);
  const lift = modal.fault(RATE_LIMIT);
  await assert.rejects(read(), { kind: "rate-limit" });
  assert.equal(calls(), 6);
  lift();
  modal.fault({ ...RATE_LIMIT, details: "Spend limit reached" });
  await assert.rejects(read(), { kind: "spend-limit" });
  assert.equal(calls(), 7);
});
