import type { Context } from "../context.ts";
import type { Options, Parameters } from "./parameters.ts";

/** Something to run. Its one-line summary is in the tree, so that listing commands loads none of them. */
export interface Command<P extends Parameters = Parameters> {
  /** Shown in help under the summary. */
  details?: string;
  parameters: P;
  /** Whole command lines, and `# comments` above them. */
  examples: readonly string[];
  /**
   * Throws to fail. Returns an exit code only to pass on another program's, or after reporting a partial failure.
   * `root` is the tree of all commands, for those that describe it.
   */
  run(ctx: Context, options: Options<P>, root: Node): Promise<number | void> | number | void;
}

/** A word of the command line: a command, a group of commands, or both. */
export interface Node {
  summary: string;
  load?: () => Promise<{ default: Command }>;
  commands?: Record<string, Node>;
  /** For a group with no command of its own. */
  examples?: readonly string[];
  /** For the root: respells a command line that was refused, if it knows it from another program. */
  loadTranslator?: () => Promise<{ default: (args: string[]) => { args: string[]; notice?: string } | undefined }>;
}

/** Infers the type of `run`'s options from `parameters`. */
export function defineCommand<P extends Parameters>(command: Command<P>): Command<P> {
  return command;
}
