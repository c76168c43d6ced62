import { CliError, messageOf } from "../base/errors.ts";
import { redact } from "../base/quoting.ts";
import type { Io } from "./io.ts";
import { indent } from "./text.ts";

/** Prints the error that ended a command, and returns the exit code for it. */
export function reportError(io: Io, thrown: unknown): number {
  const error = thrown instanceof CliError ? thrown : unexpected(thrown);
  io.setStatus("");
  printError(io, error);
  if (io.options.json && !io.printedJson) {
    const nextStep = error.nextStep ? redact(io.completeCommands(error.nextStep)) : null;
    io.json({ error: { message: redact(error.message), nextStep } });
  }
  return error.exitCode;
}

/** The cause, then the next step. Stack traces wait for `--verbose`. */
export function printError(io: Io, error: CliError): void {
  io.err(`${io.errStyle.red("✗")} ${error.message}`);
  if (error.nextStep) io.err(indent(error.nextStep));
  for (let cause: unknown = error; cause instanceof Error; cause = cause.cause) io.debug(cause.stack ?? cause.message);
}

function unexpected(cause: unknown): CliError {
  return new CliError(`Unexpected failure: ${messageOf(cause)}`, {
    cause,
    nextStep: "Run `m-gpux status` to see if anything is still billing. For a bug report, repeat with --verbose.",
  });
}
