import type { Failure } from "../../lib/accounts/connect.ts";
import { CliError, EXIT } from "../../lib/base/errors.ts";
import { printError } from "../../lib/terminal/errors.ts";
import type { Context } from "../context.ts";

/** Prints each failure with its next step, and returns the command's exit code. */
export function reportFailures(ctx: Context, failed: readonly Failure[]): number {
  for (const { profile, error, nextStep } of failed) {
    printError(ctx.io, new CliError(`${profile}: ${error}`, { nextStep }));
  }
  return failed.length > 0 ? EXIT.failed : EXIT.done;
}
