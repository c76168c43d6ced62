import { CliError, interrupted, usageError } from "../../lib/base/errors.ts";
import { shellQuote } from "../../lib/base/quoting.ts";
import { planExists, planPath, savePlan } from "../../lib/launch/plan_files.ts";
import type { PlanFormat } from "../../lib/launch/plan_format.ts";
import { editText } from "../../lib/terminal/editor.ts";
import { printError } from "../../lib/terminal/errors.ts";
import { highlight } from "../../lib/terminal/highlight.ts";
import { indent } from "../../lib/terminal/text.ts";
import type { Context } from "../context.ts";

export interface Review<Plan> {
  format: PlanFormat<Plan>;
  /** The command that launches a saved plan, such as `m-gpux serve deploy`. */
  command: string;
  /** The lines under the plan: its price first. */
  summarize(plan: Plan): string[] | Promise<string[]>;
  /** Checks an edited plan beyond its schema. A `CliError` sends the user back to the editor. */
  check(plan: Plan): Promise<void>;
  /** The `modal_runner.py` that does the same. */
  script(plan: Plan): string | Promise<string>;
}

/** Prints a plan as the result of a dry run. Stdout alone is a file that `--plan` accepts. */
export async function printPlan<Plan>(ctx: Context, plan: Plan, review: Review<Plan>): Promise<void> {
  ctx.io.out(highlight(review.format.render(plan).trimEnd(), "toml", ctx.io.style));
  ctx.io.note(["", ...await review.summarize(plan)].join("\n"));
}

/**
 * Shows a plan with its price, and lets the user launch, edit, save or cancel it. `--yes` launches at once.
 *
 * @returns The plan to launch, or `undefined` if the user saved it and chose to leave it at that.
 * @throws {CliError} When the user cancels, or there is no terminal to ask on.
 */
export async function reviewPlan<Plan>(ctx: Context, plan: Plan, review: Review<Plan>): Promise<Plan | undefined> {
  let draft: Draft<Plan> = { plan, text: review.format.render(plan) };
  let saved = false;
  await show(ctx, draft, review);
  if (ctx.flags.yes) return plan;
  if (!ctx.prompt.canAsk) {
    throw usageError("Launching costs money, and there is no terminal to confirm it on", "Add --yes to launch.");
  }
  while (true) {
    const action = await ctx.prompt.select("What next?", [
      { value: "launch", label: "Launch" },
      { value: "edit", label: "Edit the plan" },
      { value: "save", label: "Save the plan" },
      { value: "script", label: "Show it as modal_runner.py" },
      { value: "cancel", label: saved ? "Leave without launching" : "Cancel" },
    ], { instead: "--yes" });

    switch (action) {
      case "launch":
        return draft.plan;
      case "edit":
        draft = await edit(ctx, draft, review);
        saved = false;
        await show(ctx, draft, review);
        break;
      case "save":
        saved = await save(ctx, draft, review);
        break;
      case "script":
        ctx.io.err(highlight(await review.script(draft.plan), "python", ctx.io.errStyle));
        break;
      case "cancel":
        if (saved) return undefined;
        throw interrupted("Cancelled; nothing was launched");
    }
  }
}

/** A plan with the text that it was read from, which keeps the user's comments. */
interface Draft<Plan> {
  plan: Plan;
  text: string;
}

async function show<Plan>({ io, flags }: Context, { plan, text }: Draft<Plan>, review: Review<Plan>): Promise<void> {
  if (flags.yes && flags.quiet) return;
  io.err(["", indent(highlight(text.trimEnd(), "toml", io.errStyle)), "", ...await review.summarize(plan)].join("\n"));
}

async function edit<Plan>(ctx: Context, draft: Draft<Plan>, review: Review<Plan>): Promise<Draft<Plan>> {
  let text = draft.text;
  while (true) {
    try {
      text = await editText(text, "plan.toml");
      const plan = review.format.parse(text, "the edited plan");
      await review.check(plan);
      return { plan, text };
    } catch (error) {
      recover(ctx, error);
      if (!await ctx.prompt.confirm("Return to the editor? No drops this edit.", { initial: true })) return draft;
    }
  }
}

async function save<Plan>(ctx: Context, { text }: Draft<Plan>, { format, command }: Review<Plan>): Promise<boolean> {
  const name = await ctx.prompt.text("Save under a name, or as a file ending in .toml", { initial: format.kind });
  try {
    const path = planPath(ctx.home, name);
    if (await planExists(path) && !await ctx.prompt.confirm(`Replace ${path}?`)) return false;
    await savePlan(path, text);
    ctx.io.success(`Saved ${path}. Launch it with \`${command} --plan ${shellQuote(name)}\`.`);
    return true;
  } catch (error) {
    recover(ctx, error);
    return false;
  }
}

/** Reports a failure that need not cost the user their plan. */
function recover(ctx: Context, error: unknown): void {
  if (!(error instanceof CliError) || error.isInterruption) throw error;
  printError(ctx.io, error);
}
