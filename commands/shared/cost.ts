import { CliError } from "../../lib/base/errors.ts";
import { formatElapsed, formatUsd } from "../../lib/base/format.ts";
import { openBudgets } from "../../lib/cost/budgets.ts";
import { HOUR_MS, monthOf } from "../../lib/cost/calendar.ts";
import { formatGpu } from "../../lib/cost/gpus.ts";
import { toUsd } from "../../lib/cost/money.ts";
import { BUILT_IN_RATES, hourlyCost, type Rates, type Resources } from "../../lib/cost/prices.ts";
import { fetchMonth, fetchRates } from "../../lib/cost/reports.ts";
import type { Modal } from "../../lib/modal/client.ts";
import type { Context } from "../context.ts";

/** A launch waits only briefly for the month's figure. */
const BEFORE_LAUNCH = { pausesMs: [1000], timeoutMs: 5000 };

const HOURS_IN_MONTH = 730;

const ratesAsked = new WeakMap<Context, Promise<Rates>>();

/** Modal's prices, asked for once. With no client, or no prompt answer, they are the built-in ones. */
export function currentRates(ctx: Context, modal?: Modal): Promise<Rates> {
  if (modal && !ratesAsked.has(ctx)) ratesAsked.set(ctx, fetchRates(modal));
  return ratesAsked.get(ctx) ?? Promise.resolve(BUILT_IN_RATES);
}

/** Such as `$0.96 an hour: L4 $0.80, CPU $0.09, memory $0.06`, with the date of prices that are not live. */
export function priceLine(resources: Resources, rates: Rates): string {
  const { gpu, cpu, memory, total } = hourlyCost(resources, rates);
  const parts = [`CPU ${formatUsd(cpu)}`, `memory ${formatUsd(memory)}`];
  if (resources.gpu) parts.unshift(`${formatGpu(resources.gpu)} ${formatUsd(gpu)}`);
  const date = rates.source === "modal" ? "" : ` (list prices of ${rates.source})`;
  return `${formatUsd(total)} an hour: ${parts.join(", ")}${date}`;
}

export function monthlyCost(usdPerHour: number): string {
  return `about ${formatUsd(Math.round(usdPerHour * HOURS_IN_MONTH)).replace(/\.00$/, "")} a month`;
}

export interface Spending {
  usdPerHour: number;
  /** How long it may run. Only the hours left in this month count, so `Infinity` means all of them. */
  hours: number;
}

/**
 * Warns and asks if a launch would take the profile past its monthly budget. `--yes` answers, after the warning.
 *
 * @throws {CliError} If the user says no, or there is no terminal to ask on.
 */
export async function checkBudget(ctx: Context, modal: Modal, launch: Spending): Promise<void> {
  const budget = (await openBudgets(ctx.home, (message) => ctx.io.warn(message))).get(modal.profile);
  if (budget === undefined) return;

  const now = Date.now();
  const hours = Math.min(launch.hours, (monthOf(now).end - now) / HOUR_MS);
  const cost = launch.usdPerHour * hours;
  const spent = await spentThisMonth(ctx, modal, now);
  if ((spent ?? 0) + cost <= budget) return;

  const span = hours < launch.hours ? "by the end of the month" : `in ${formatElapsed(hours * 3600)}`;
  ctx.io.warn(
    `This would pass the monthly budget of ${formatUsd(budget)} for "${modal.profile}": ` +
      `${spent === undefined ? "" : `${formatUsd(spent)} is spent, and `}it can cost ${formatUsd(cost)} ${span}.`,
  );
  await ctx.prompt.confirmOrThrow("Launch anyway?");
}

async function spentThisMonth(ctx: Context, modal: Modal, now: number): Promise<number | undefined> {
  try {
    return toUsd((await fetchMonth(modal, now, BEFORE_LAUNCH)).metered);
  } catch (error) {
    if (!(error instanceof CliError) || error.isInterruption) throw error;
    const sentences = [`${error.message}.`, error.nextStep, "What is left of the budget is unknown."];
    ctx.io.warn(sentences.filter(Boolean).join(" "));
  }
}
