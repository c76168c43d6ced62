import { usageError } from "../../lib/base/errors.ts";
import { flag, type Options } from "../framework/mod.ts";

/** What every command that launches takes. */
export const planFlags = {
  plan: flag.text("FILE", "Start from a saved plan; other flags change it", { complete: "files" }),
  dryRun: flag.switch("Print the plan and change nothing"),
  export: flag.text("DIR", "Write files for Modal's own command line, and launch nothing", { complete: "folders" }),
};

export type LaunchAction = Options<typeof planFlags>;

export function checkAction(action: LaunchAction): void {
  if (action.dryRun && action.export !== undefined) {
    throw usageError("--dry-run changes nothing, and --export writes files", "Give one of them.");
  }
}
