import type { Node } from "../framework/command.ts";
import { findRoute } from "../framework/dispatch.ts";
import { GLOBAL_FLAGS } from "../framework/global_flags.ts";
import type { Context } from "../framework/mod.ts";
import { type Completion, flagName, isFlag, type Parameter, type Parameters } from "../framework/parameters.ts";
import { type Token, tokenize } from "../framework/parse.ts";
import type { Reply, Suggestion } from "./reply.ts";
import { listValues } from "./values.ts";

const NOTHING: Reply = { kind: "words", suggestions: [] };

/** What `word` could become, after the arguments in `before`. It loads only the command that they name. */
export async function suggest(ctx: Context, root: Node, before: string[], word: string): Promise<Reply> {
  const route = findRoute(root, before[0] === "help" ? before.slice(1) : before);
  if (route.unknown !== undefined) return NOTHING;
  const own = (await route.node.load?.())?.default.parameters ?? {};
  const parameters: Parameters = { ...own, ...GLOBAL_FLAGS };
  const tokens = tokenize(route.args, parameters);

  if (tokens.some(({ kind }) => kind === "option-terminator")) return { kind: "files", suggestions: [] };

  const last = tokens.at(-1);
  const waiting = last?.kind === "option" && last.value === undefined && findFlag(parameters, last.name);
  if (waiting && waiting.kind === "flag") return await completeValue(ctx, waiting.complete, word);

  const [, lead, name] = word.match(/^(--([^=]+)=)/) ?? [];
  if (lead && name) return await completeValue(ctx, findFlag(parameters, name)?.complete, word, lead);

  if (word.startsWith("-")) return matching(unusedFlags(parameters, tokens), word);
  if (route.node.commands) return matching(subcommands(route.node), word);
  const argument = nextArgument(own, tokens);
  return argument ? await completeValue(ctx, argument.complete, word) : matching(unusedFlags(parameters, tokens), word);
}

/** `lead` is the `--flag=` that `word` starts with, if it does. */
async function completeValue(ctx: Context, source: Completion | undefined, word: string, lead = ""): Promise<Reply> {
  if (source === undefined) return NOTHING;
  if (source === "files" || source === "folders") return { kind: source, suggestions: [] };
  if (source === "models" && /^[.~/]/.test(word.slice(lead.length))) return { kind: "folders", suggestions: [] };
  const values = await listValues(ctx, source);
  return matching(values.map((each) => ({ ...each, value: lead + each.value })), word);
}

function matching(candidates: Suggestion[], word: string): Reply {
  const start = word.toLowerCase();
  // A name from a hand-edited file may hold a control character, which would break the reply or steer the terminal.
  const suggestions = candidates.filter(({ value }) => value.toLowerCase().startsWith(start) && !/\p{Cc}/u.test(value));
  return { kind: "words", suggestions };
}

function subcommands({ commands = {} }: Node): Suggestion[] {
  return Object.entries(commands).map(([value, { summary }]) => ({ value, description: summary }));
}

function unusedFlags(parameters: Parameters, tokens: Token[]): Suggestion[] {
  const used = tokens.flatMap((token) => token.kind === "option" ? [token.name] : []);
  return Object.entries(parameters)
    .filter(([key, parameter]) => isFlag(parameter) && (parameter.repeats || !used.includes(flagName(key))))
    .map(([key, { help }]) => ({ value: `--${flagName(key)}`, description: help }));
}

function findFlag(parameters: Parameters, name: string): Parameter<unknown> | undefined {
  return Object.entries(parameters).find(([key, parameter]) => isFlag(parameter) && flagName(key) === name)?.[1];
}

function nextArgument(parameters: Parameters, tokens: Token[]): Parameter<unknown> | undefined {
  const given = tokens.filter(({ kind }) => kind === "positional").length;
  return Object.values(parameters)
    .filter(({ kind }) => kind === "argument")
    .find(({ repeats }, index) => repeats || index === given);
}
