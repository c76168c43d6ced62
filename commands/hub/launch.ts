import type { HubPlan } from "../../lib/hub/plan/plan.ts";
import type { Context } from "../context.ts";
import { checkAction } from "../launch/flags.ts";
import type { LaunchOptions } from "./flags.ts";

/** Plans, reviews and launches a session. With no `mode` and no saved plan, it asks. */
export async function launch(ctx: Context, options: LaunchOptions, fields: Partial<HubPlan>): Promise<number | void> {
  checkAction(options);
  // Help and Tab completion load this module, and need none of that.
  const { planAndLaunch } = await import("./launch/launcher.ts");
  return await planAndLaunch(ctx, options, fields);
}
