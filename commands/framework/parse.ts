import { parseArgs } from "node:util";
import { CliError, usageError } from "../../lib/base/errors.ts";
import { didYouMean } from "../../lib/base/suggest.ts";
import { GLOBAL_FLAGS, type GlobalFlags } from "./global_flags.ts";
import { flagName, isFlag, type Options, type Parameter, type Parameters } from "./parameters.ts";

export type Token = NonNullable<ReturnType<typeof parseArgs>["tokens"]>[number];
type FlagToken = Extract<Token, { kind: "option" }>;

/** Any other word, such as `-1` or `- a list`, may be the value of a flag. */
const FLAG_SHAPE = /^--?[a-z-]/i;

/** Splits a command line into flags, words and `--`, refusing nothing. This is the only call of the parser library. */
export function tokenize(args: string[], parameters: Parameters): Token[] {
  const options = Object.fromEntries(
    Object.entries(parameters).filter(([, parameter]) => isFlag(parameter)).map(([key, { kind, short }]) => [
      flagName(key),
      { type: kind === "switch" ? "boolean" as const : "string" as const, ...short && { short } },
    ]),
  );
  return parseArgs({ args, options, strict: false, tokens: true }).tokens;
}

/** Reads the global flags and overlooks all else, so that even a usage error is printed as they ask. */
export function peekGlobalFlags(args: string[]): GlobalFlags {
  // The command's flags are not known yet, so a value such as "- say why" would be split into -s, -a, -y and so on.
  const words = args.filter((word, index) => FLAG_SHAPE.test(word) || takesValue(args[index - 1]));
  const flags = tokenize(words, GLOBAL_FLAGS).filter((token) => token.kind === "option");
  const textsOf = (key: string): string[] =>
    flags.filter(({ name }) => name === flagName(key)).map(({ value }) => value ?? "");
  return readAll(GLOBAL_FLAGS, textsOf);
}

/**
 * Fills the options of the command called `name`.
 *
 * @throws {CliError} A usage error for anything unknown, missing, left over or invalid.
 */
export function parseOptions<P extends Parameters>(name: string, parameters: P, args: string[]): Options<P> {
  const known: Parameters = { ...GLOBAL_FLAGS, ...parameters };
  const seeHelp = `Run \`${name} --help\` for usage.`;
  const passthrough = Object.keys(parameters).find((key) => parameters[key]?.kind === "passthrough");
  const texts = new Map<string, string[]>();
  const words: string[] = [];

  for (const token of tokenize(args, known)) {
    if (token.kind === "positional") words.push(token.value);
    else if (token.kind === "option") {
      const key = checkFlag(token, known, seeHelp);
      texts.set(key, [...texts.get(key) ?? [], token.value ?? ""]);
    } else if (passthrough) {
      texts.set(passthrough, args.slice(token.index + 1));
      break;
    }
  }
  for (const [key, { kind, repeats, required, placeholder }] of Object.entries(parameters)) {
    if (kind !== "argument") continue;
    if (required && !words[0]) throw usageError(`Missing the argument ${placeholder}`, seeHelp);
    texts.set(key, words.splice(0, repeats ? words.length : 1));
  }
  if (words.length > 0) {
    const hint = passthrough ? `Put ${parameters[passthrough]?.placeholder} after \`--\`. ` : "";
    throw usageError(`Unexpected argument "${words[0]}"`, hint + seeHelp);
  }
  return readAll(parameters, (key) => texts.get(key) ?? []);
}

function takesValue(word: string | undefined): boolean {
  return Object.entries(GLOBAL_FLAGS).some(([key, { kind }]) => kind === "flag" && word === `--${flagName(key)}`);
}

/** Returns the key of the parameter that a flag sets. */
function checkFlag({ name, rawName, value, inlineValue }: FlagToken, known: Parameters, seeHelp: string): string {
  const flags = Object.entries(known).filter(([, parameter]) => isFlag(parameter));
  const found = flags.find(([key]) => flagName(key) === name);
  if (!found) {
    const suggestion = didYouMean(rawName, flags.map(([key]) => `--${flagName(key)}`));
    throw usageError(`Unknown flag ${rawName}`, suggestion + seeHelp);
  }
  const [key, { kind, placeholder }] = found;
  if (kind === "switch" && value !== undefined) throw usageError(`${rawName} takes no value`, seeHelp);
  if (kind === "flag" && (!value || (!inlineValue && FLAG_SHAPE.test(value)))) {
    throw usageError(`${rawName} needs a value`, `Write it as \`${rawName} ${placeholder}\`.`);
  }
  if (key === "env" && value?.includes("=")) {
    // Docker's flag of this name sets a variable. The value is not repeated, as it may be a secret.
    throw usageError(
      "--env names a Modal environment, and sets no variable",
      "For a session's variables, use --var NAME=VALUE or --dotenv FILE.",
    );
  }
  return key;
}

function readAll<P extends Parameters>(parameters: P, textsOf: (key: string) => string[]): Options<P> {
  const entries = Object.entries(parameters).map(([key, parameter]) => [key, read(key, parameter, textsOf(key))]);
  return Object.fromEntries(entries) as Options<P>;
}

function read(key: string, parameter: Parameter<unknown>, texts: string[]): unknown {
  try {
    return parameter.read(texts);
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
    throw usageError(`Invalid --${flagName(key)}: ${error.message}`, error.nextStep);
  }
}
