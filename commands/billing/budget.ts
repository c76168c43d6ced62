import { chosenAccount, forEachProfile } from "../../lib/accounts/connect.ts";
import { usageError } from "../../lib/base/errors.ts";
import { formatUsd } from "../../lib/base/format.ts";
import { parseUsd } from "../../lib/base/quantities.ts";
import { openBudgets, writeBudget } from "../../lib/cost/budgets.ts";
import { outlookOf } from "../../lib/cost/outlook.ts";
import { fetchMonth } from "../../lib/cost/reports.ts";
import type { Context } from "../context.ts";
import { argument, defineCommand, flag } from "../framework/mod.ts";
import { reportFailures } from "../shared/failures.ts";
import { renderMonths } from "./month_view.ts";

export default defineCommand({
  details: "A launch that would pass the budget warns and asks first. The budget is kept on this machine and stops " +
    "nothing that is running; set a hard limit on the page that `m-gpux billing open` opens.",
  parameters: {
    amount: argument.optional("USD", "Dollars a month, before credits; leave it out to see the budget"),
    clear: flag.switch("Remove the budget"),
  },
  examples: ["m-gpux billing budget 30", "m-gpux billing budget", "m-gpux billing budget --clear --profile work"],

  run(ctx, { amount, clear }) {
    if (amount !== undefined && clear) throw usageError("--clear takes no amount", "Leave one of them out.");
    if (clear) return setBudget(ctx, undefined);
    return amount === undefined ? showBudget(ctx) : setBudget(ctx, parseUsd(amount));
  },
});

async function setBudget(ctx: Context, budgetUsd: number | undefined): Promise<void> {
  const { name: profile } = await chosenAccount(ctx);
  await writeBudget(ctx.home, profile, budgetUsd);
  ctx.io.result({ profile, budgetUsd: budgetUsd ?? null }, () => {
    if (budgetUsd === undefined) return ctx.io.success(`"${profile}" now has no budget.`);
    ctx.io.success(
      `"${profile}" has a budget of ${formatUsd(budgetUsd)} a month. A launch that would pass it asks first.`,
    );
  });
}

async function showBudget(ctx: Context): Promise<number> {
  const { name: profile } = await chosenAccount(ctx);
  const budgets = await openBudgets(ctx.home, (message) => ctx.io.warn(message));
  const budgetUsd = budgets.get(profile);
  const now = Date.now();
  const { results, failed } = await forEachProfile(ctx, {}, (modal) => fetchMonth(modal, now));
  const outlook = outlookOf(profile, results[0]?.value, now, budgetUsd);
  ctx.io.result({ ...outlook, failed }, () => renderMonths(ctx.io, [outlook], now));
  if (budgetUsd === undefined) ctx.io.note("No budget is set. Set one with, say, `m-gpux billing budget 30`.");
  if (budgets.isInherited(profile)) {
    ctx.io.note("This is the Python m-gpux's budget. One that you set here outranks it.");
  }
  return reportFailures(ctx, failed);
}
