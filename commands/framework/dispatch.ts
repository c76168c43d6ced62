import { CliError, usageError } from "../../lib/base/errors.ts";
import { didYouMean } from "../../lib/base/suggest.ts";
import { VERSION } from "../../lib/base/version.ts";
import type { Context } from "../context.ts";
import type { Node } from "./command.ts";
import { GLOBAL_FLAGS } from "./global_flags.ts";
import { renderHelp } from "./help.ts";
import { flagName } from "./parameters.ts";
import { parseOptions, peekGlobalFlags, tokenize } from "./parse.ts";

/** Where a command line leads. */
export interface Route {
  /** The whole name, such as `m-gpux serve keys`. */
  name: string;
  node: Node;
  /** The command line without the words of `name`. */
  args: string[];
  /** A word that stands where a command's name should. */
  unknown?: string;
}

/** Runs the command that `args` name, or prints its help. Only that command's module is loaded. */
export async function dispatch(ctx: Context, root: Node, args: string[]): Promise<number | void> {
  const run = await resolve(ctx, root, args).catch(async (refusal: unknown) => {
    const translated = refusal instanceof CliError && (await root.loadTranslator?.())?.default(args);
    if (!translated) throw refusal;
    Object.assign(ctx.flags, peekGlobalFlags(translated.args));
    if (translated.notice) ctx.io.note(translated.notice);
    return await resolve(ctx, root, translated.args);
  });
  return await run();
}

/** Checks a command line, and returns what it asks for without doing it. */
async function resolve(
  ctx: Context,
  root: Node,
  args: string[],
): Promise<() => Promise<number | void> | number | void> {
  if (ctx.flags.version) return () => ctx.io.result({ version: VERSION }, () => `m-gpux ${VERSION}`);

  const helpWord = args[0] === "help";
  const route = findRoute(root, helpWord ? args.slice(1) : args);
  if (route.unknown !== undefined) throw unknownCommand(root, route, route.unknown);

  const command = (await route.node.load?.())?.default;
  if (ctx.flags.help || helpWord) return () => ctx.io.out(renderHelp(ctx.io, route, command));

  const options = parseOptions(route.name, command?.parameters ?? {}, route.args);
  if (command) return () => command.run(ctx, options, root);
  if (ctx.flags.json) throw usageError(`\`${route.name}\` needs a command`, listCommands(route));
  return () => ctx.io.out(renderHelp(ctx.io, route));
}

/** Follows the leading words of a command line down the tree, stepping over global flags. */
export function findRoute(root: Node, args: string[]): Route {
  const globalNames = Object.keys(GLOBAL_FLAGS).map(flagName);
  const used = new Set<number>();
  let name = "m-gpux";
  let node = root;
  let unknown: string | undefined;

  for (const token of tokenize(args, GLOBAL_FLAGS)) {
    if (token.kind === "option" && globalNames.includes(token.name)) continue;
    if (token.kind !== "positional" || !node.commands) break;
    const child = Object.hasOwn(node.commands, token.value) ? node.commands[token.value] : undefined;
    if (!child) {
      unknown = token.value;
      break;
    }
    used.add(token.index);
    name += ` ${token.value}`;
    node = child;
  }
  return { name, node, unknown, args: args.filter((_, index) => !used.has(index)) };
}

/** Every command and group below `node`, by whole name, parents first. */
export function* walk(node: Node, name = "m-gpux"): Generator<[name: string, node: Node]> {
  yield [name, node];
  for (const [word, child] of Object.entries(node.commands ?? {})) yield* walk(child, `${name} ${word}`);
}

function unknownCommand(root: Node, route: Route, word: string): Error {
  const elsewhere = [...walk(root)].map(([name]) => name).filter((name) => name.endsWith(` ${word}`));
  const suggestion = didYouMean(word, Object.keys(route.node.commands ?? {})) ||
    (elsewhere.length > 0 ? `Did you mean ${elsewhere.map((name) => `\`${name}\``).join(" or ")}? ` : "");
  return usageError(`Unknown command "${word}" for \`${route.name}\``, suggestion + listCommands(route));
}

function listCommands({ node }: Route): string {
  return `The commands are: ${Object.keys(node.commands ?? {}).join(", ")}.`;
}
