import type * as Clack from "@clack/prompts";
import { CliError, interrupted, usageError } from "../base/errors.ts";
import type { Io } from "./io.ts";
import { harmless } from "./text.ts";

export interface Choice<T> {
  value: T;
  label: string;
  /** Shown beside the choice under the cursor. */
  hint?: string;
}

interface Question<T> {
  /** What answers this question without a terminal, such as `--gpu TYPE`. */
  instead?: string;
  initial?: T;
}

interface TextQuestion extends Question<string> {
  /** Throws a `CliError` to have the user correct the answer. Its result is not used. */
  check?: (answer: string) => unknown;
  /** Whether an empty answer will do. */
  optional?: boolean;
}

type Streams = Pick<Clack.SelectOptions<unknown>, "output">;

/**
 * Asks questions on stderr. This is the only user of the prompt library, which loads with the first question.
 * Each method throws a usage error when there is no terminal, and an interruption on Ctrl-C.
 */
export class Prompter {
  constructor(private readonly io: Io, private readonly flags: { yes: boolean }) {}

  get canAsk(): boolean {
    return Deno.stdin.isTerminal() && this.io.stderr.isTerminal;
  }

  async select<const T>(message: string, choices: readonly Choice<T>[], question: Question<T> = {}): Promise<T> {
    const initialValue = Math.max(0, choices.findIndex(({ value }) => value === question.initial));
    const index = await this.ask<number>(
      message,
      question,
      (clack, streams) => clack.select({ ...streams, message, options: byIndex(choices), initialValue }),
    );
    return (choices[index] as Choice<T>).value;
  }

  /** Any number of the choices, possibly none. */
  async selectMany<T>(message: string, choices: readonly Choice<T>[], question: Question<never> = {}): Promise<T[]> {
    const indexes = await this.ask<number[]>(
      message,
      question,
      (clack, streams) => clack.multiselect({ ...streams, message, options: byIndex(choices), required: false }),
    );
    return choices.filter((_, index) => indexes.includes(index)).map(({ value }) => value);
  }

  /** A line of text, trimmed. `initial` is what Enter alone answers. */
  async text(message: string, question: TextQuestion = {}): Promise<string> {
    const { initial } = question;
    const answer = await this.ask<string>(
      message,
      question,
      (clack, streams) =>
        clack.text({ ...streams, message, placeholder: initial, defaultValue: initial, validate: validator(question) }),
    );
    return answer.trim() || (initial ?? "");
  }

  /** A line of text that is not shown as it is typed. */
  async secret(message: string, question: TextQuestion = {}): Promise<string> {
    const answer = await this.ask<string>(
      message,
      question,
      (clack, streams) => clack.password({ ...streams, message, validate: validator(question) }),
    );
    return answer.trim();
  }

  /** A yes-or-no question that `--yes` does not answer. */
  confirm(message: string, question: Question<boolean> = {}): Promise<boolean> {
    const initialValue = question.initial ?? false;
    return this.ask<boolean>(
      message,
      question,
      (clack, streams) => clack.confirm({ ...streams, message: harmless(message), initialValue }),
    );
  }

  /** Returns on `--yes` or a yes, and throws otherwise. */
  async confirmOrThrow(message: string): Promise<void> {
    if (!this.flags.yes && !await this.confirm(message, { instead: "--yes" })) throw interrupted("Cancelled");
  }

  private async ask<T>(
    message: string,
    { instead }: Question<unknown>,
    show: (clack: typeof Clack, streams: Streams) => Promise<T | symbol>,
  ): Promise<T> {
    if (!this.canAsk) {
      const nextStep = instead ? `Pass ${instead}, or run this in a terminal.` : "Run this in a terminal.";
      throw usageError(`Cannot ask "${message}": there is no terminal`, nextStep);
    }
    // The library takes its colour setting from the environment alone.
    if (this.io.options.noColor) Deno.env.set("NO_COLOR", "1");
    const [clack, { stderr }] = await Promise.all([import("@clack/prompts"), import("node:process")]);
    const answer = await show(clack, { output: stderr });
    if (typeof answer === "symbol") throw interrupted("Cancelled");
    return answer;
  }
}

function byIndex(choices: readonly Choice<unknown>[]): Choice<number>[] {
  return choices.map(({ label, hint }, value) => ({ value, label: harmless(label), hint: hint && harmless(hint) }));
}

function validator({ check, initial, optional }: TextQuestion): (typed?: string) => string | undefined {
  return (typed) => {
    const answer = typed?.trim() || initial;
    if (!answer) return optional ? undefined : "An answer is needed.";
    try {
      check?.(answer);
    } catch (error) {
      if (!(error instanceof CliError)) throw error;
      return `${error.message}. ${error.nextStep ?? ""}`.trim();
    }
  };
}
