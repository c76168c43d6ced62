/** The exit codes that scripts may rely on. */
export const EXIT = { done: 0, failed: 1, usage: 2, interrupted: 130 } as const;

export interface CliErrorOptions {
  /** What the user can do about it, as whole sentences. */
  nextStep?: string;
  cause?: unknown;
  /** Defaults to `EXIT.failed`. */
  exitCode?: number;
}

/** A failure that we understand. The message names the action and its cause, and has no full stop. */
export class CliError extends Error {
  override readonly name = "CliError";
  readonly nextStep: string | undefined;
  readonly exitCode: number;

  constructor(message: string, options: CliErrorOptions = {}) {
    super(message, options.cause === undefined ? undefined : { cause: options.cause });
    this.nextStep = options.nextStep;
    this.exitCode = options.exitCode ?? EXIT.failed;
  }

  get isInterruption(): boolean {
    return this.exitCode === EXIT.interrupted;
  }
}

/** Wrong usage, or an answer that is needed with no terminal to ask on. */
export function usageError(message: string, nextStep?: string): CliError {
  return new CliError(message, { nextStep, exitCode: EXIT.usage });
}

/** The user pressed Ctrl-C or cancelled a question. */
export function interrupted(message = "Interrupted", nextStep?: string): CliError {
  return new CliError(message, { nextStep, exitCode: EXIT.interrupted });
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
