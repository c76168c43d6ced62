/** The one way from a command line to something that bills: dry run, export, review, budget, start and undo. */
import { connect } from "../../lib/accounts/connect.ts";
import { CliError, EXIT, messageOf } from "../../lib/base/errors.ts";
import type { Rates } from "../../lib/cost/prices.ts";
import { stopCommand } from "../../lib/launch/next_steps.ts";
import type { Modal } from "../../lib/modal/client.ts";
import { BuildError } from "../../lib/modal/images.ts";
import { Progress } from "../../lib/terminal/progress.ts";
import type { Context } from "../context.ts";
import { checkBudget, currentRates, type Spending } from "../shared/cost.ts";
import { type Export, writeExport } from "./export.ts";
import type { LaunchAction } from "./flags.ts";
import { printPlan, type Review, reviewPlan } from "./review.ts";

/** What one kind of launch does at each step of the flow. */
export interface Launcher<Plan> extends Review<Plan> {
  /** Makes the plan from flags, a file or questions. */
  propose(): Promise<Plan>;
  spending(plan: Plan): Spending;
  /** What `--dry-run --json` prints beside the plan and its price. */
  describe(plan: Plan): object | Promise<object>;
  export(plan: Plan): Promise<Export>;
  /** Does whatever must come first and costs nothing. */
  prepare(plan: Plan, modal: Modal): Promise<Attempt>;
}

/** A launch from the moment that it can cost money. */
export interface Attempt {
  /** The name of its app. */
  app: string;
  /** Returns once the launch has worked, with what the command goes on to do: that gives its exit code. */
  start(): Promise<() => Promise<number | void> | void>;
  /** Ends all that `start` began, and says in a sentence what is left. If it throws, something may be billing. */
  undo(): Promise<string>;
}

/** What a launcher is opened with. A dry run or an export has no `modal`, and needs no account. */
export interface Setting {
  rates: Rates;
  modal?: Modal;
}

export async function launch<Plan>(
  ctx: Context,
  action: LaunchAction,
  open: (setting: Setting) => Promise<Launcher<Plan>>,
): Promise<number | void> {
  const modal = action.dryRun || action.export !== undefined ? undefined : await connect(ctx);
  const launcher = await open({ modal, rates: await currentRates(ctx, modal) });
  const proposed = await launcher.propose();
  await launcher.check(proposed);
  if (!modal) return await describe(ctx, launcher, proposed, action);

  const plan = await reviewPlan(ctx, proposed, launcher);
  if (!plan) return;
  await checkBudget(ctx, modal, launcher.spending(plan));
  return await run(ctx, await launcher.prepare(plan, modal));
}

async function describe<Plan>(ctx: Context, launcher: Launcher<Plan>, plan: Plan, action: LaunchAction): Promise<void> {
  if (action.export !== undefined) {
    return await writeExport(ctx, action.export, await launcher.export(plan), await launcher.summarize(plan));
  }
  if (!ctx.flags.json) return await printPlan(ctx, plan, launcher);
  ctx.io.json({ plan, usdPerHour: launcher.spending(plan).usdPerHour, ...await launcher.describe(plan) });
}

/** A failure or Ctrl-C at any point of the start undoes it. */
async function run(ctx: Context, attempt: Attempt): Promise<number | void> {
  const { signal } = ctx;
  const stop = stopCommand(attempt.app, ctx.flags);
  const stillBilling = `"${attempt.app}" may still be billing. Stop it with \`${stop}\`.`;
  using _ = ctx.warnIfKilled(stillBilling);
  const goOn = await attempt.start().catch(async (error: unknown) => {
    if (error instanceof BuildError && ctx.flags.quiet) ctx.io.err(error.log.trimEnd());
    const failure = signal.aborted ? signal.reason : error;
    using _ = new Progress(ctx.io, "Cleaning up");
    throw await attempt.undo().then(
      (left) => withSequel(failure, left),
      (cause) => withSequel(failure, `${messageOf(cause)}.\n${stillBilling}`, EXIT.failed),
    );
  });
  return await goOn();
}

function withSequel(failure: unknown, sequel: string, exitCode?: number): CliError {
  const known = failure instanceof CliError ? failure : new CliError(`Unexpected failure: ${messageOf(failure)}`);
  const nextStep = [known.nextStep, sequel].filter(Boolean).join("\n");
  return new CliError(known.message, { nextStep, exitCode: exitCode ?? known.exitCode, cause: failure });
}
