/**
 * The m-gpux command line: a private OpenAI-compatible API or a GPU notebook on Modal, in one command.
 *
 * @module
 */
import { createContext } from "./commands/context.ts";
import { dispatch } from "./commands/framework/dispatch.ts";
import { peekGlobalFlags } from "./commands/framework/parse.ts";
import { root } from "./commands/index.ts";
import { EXIT } from "./lib/base/errors.ts";
import { reportError } from "./lib/terminal/errors.ts";

/** Runs one command line and resolves to its exit code. */
export async function main(args: string[]): Promise<number> {
  const ctx = createContext(peekGlobalFlags(args));
  try {
    return await dispatch(ctx, root, args) ?? EXIT.done;
  } catch (error) {
    // The reader has what it wanted, as with `| head`.
    if (ctx.io.stdout.closed && error === ctx.signal.reason) return EXIT.done;
    return reportError(ctx.io, error);
  }
}

if (import.meta.main) Deno.exit(await main(Deno.args));
