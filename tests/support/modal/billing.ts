import { invalid } from "./rules.ts";

const HOUR = 3_600_000;
const DAY = 24 * HOUR;
const RESOLUTIONS = { d: { unit: DAY, longest: 31 * DAY }, h: { unit: HOUR, longest: 7 * DAY } };

/** Prices, usage reports and the month's summary. Amounts are kept in whole hundred-millionths of a dollar. */
export function install(modal) {
  const charges = [];
  const ids = new Map();

  /** What the rates call answers. Change it freely. */
  modal.rates = {
    gpu_hour_cost_t4: "0.59",
    gpu_hour_cost_l4: "0.80",
    gpu_hour_cost_a10g: "1.10",
    gpu_hour_cost_l40s: "1.95",
    gpu_hour_cost_a100_40gb: "2.10",
    gpu_hour_cost_a100_80gb: "2.50",
    gpu_hour_cost_rtx6000: "3.03",
    gpu_hour_cost_h100: "3.95",
    gpu_hour_cost_h200: "4.54",
    gpu_hour_cost_b200: "6.25",
    gpu_hour_cost_b300: "7.10",
    cpu_hour_cost: "0.0473",
    mem_gib_hour_cost: "0.008",
    cpu_hour_cost_sandbox: "0.1419",
    mem_gib_hour_cost_sandbox: "0.024",
    volume_storage_gib_month_cost: "0.09",
  };
  modal.withdrawnRates = {};

  /** Charges `usd` at the time `at` to `app`: an app of the stand-in, or just a name. */
  modal.spend = ({ app = "m-gpux-llm-api", usd, at = Date.now(), workspace = app.workspace ?? modal.workspace }) => {
    const key = `${workspace.name}/${app}`;
    if (!ids.has(key)) ids.set(key, `ap-${String(ids.size).padStart(22, "0")}`);
    const { id = ids.get(key), name = app, environment = workspace.environments[0] } = app;
    charges.push({ workspace, id, name, environment, at: Number(at), units: Math.round(usd * 1e8) });
  };

  const between = ({ workspace }, start, end) =>
    charges.filter((charge) => charge.workspace === workspace && charge.at >= start && charge.at < end);

  modal.handle({
    WorkspaceBillingRates: () => ({ rates: modal.rates, deprecationErrors: modal.withdrawnRates }),

    *WorkspaceBillingReport({ startTimestamp, endTimestamp, resolution }, call) {
      const { unit, longest } = RESOLUTIONS[resolution] ?? invalid(`Unknown resolution '${resolution}'`);
      if (!startTimestamp || !endTimestamp || endTimestamp <= startTimestamp) invalid("The range is empty");
      const floor = (time) => Math.floor(time / unit) * unit;
      if (endTimestamp - floor(startTimestamp) > longest) invalid(`A report spans at most ${longest / DAY} days`);

      // An interval that has not finished is left out.
      const found = between(call, floor(startTimestamp), floor(Math.min(endTimestamp, Date.now())));
      for (const group of Map.groupBy(found, ({ id, at }) => `${id} ${floor(at)}`).values()) {
        const [{ id, name, environment, at }] = group;
        const interval = new Date(floor(at));
        yield { objectId: id, description: name, environmentName: environment, interval, cost: decimal(total(group)) };
      }
    },

    WorkspaceBillingSummary({ startTimestamp: start }, call) {
      if (!start?.toISOString().endsWith("-01T00:00:00.000Z")) invalid("The start must be the start of a month");
      if (start > Date.now()) invalid("The start is in the future");
      const end = new Date(Date.UTC(start.getUTCFullYear(), start.getUTCMonth() + 1));
      const metered = total(between(call, start, end));
      const credits = Math.min(metered, (call.workspace.creditsUsd ?? 0) * 1e8);
      return {
        startTimestamp: start,
        endTimestamp: end,
        meteredCost: decimal(metered),
        meteredCostBreakdown: { deployed: decimal(metered), volume: decimal(0) },
        billedCost: decimal(metered - credits),
        adjustments: { "Credits Applied": decimal(-credits) },
      };
    },
  });
}

const total = (charges) => charges.reduce((sum, { units }) => sum + units, 0);

/** As Python writes a decimal, which gives the smallest ones an exponent. */
const decimal = (units) => Math.abs(units) < 10 ? `${units}E-8` : (units / 1e8).toFixed(8);
