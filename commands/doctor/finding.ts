import { CliError, messageOf } from "../../lib/base/errors.ts";

export type Check = "config" | "keys" | "budgets" | "permissions" | "connection" | "token" | "billing" | "proxy token";

/** One line of the report. Only a problem fails the command; all but `ok` have a fix. */
export interface Finding {
  check: Check;
  status: "ok" | "warning" | "problem";
  message: string;
  fix: string | null;
}

export function ok(check: Check, message: string): Finding {
  return { check, status: "ok", message, fix: null };
}

export function warning(check: Check, message: string, fix: string): Finding {
  return { check, status: "warning", message, fix };
}

export function problem(check: Check, message: string, fix = "Run `m-gpux doctor` again, with --verbose."): Finding {
  return { check, status: "problem", message, fix };
}

/** The error that another command would have ended with, and its next step. */
export function problemFrom(check: Check, error: unknown): Finding {
  return problem(check, messageOf(error), error instanceof CliError ? error.nextStep : undefined);
}
