import type { Io } from "../../lib/terminal/io.ts";
import { renderList } from "../../lib/terminal/table.ts";
import { indent, wrap } from "../../lib/terminal/text.ts";
import type { Command, Node } from "./command.ts";
import { GLOBAL_FLAGS } from "./global_flags.ts";
import { flagName, isFlag, type Parameter, type Parameters } from "./parameters.ts";

const MAX_WIDTH = 100;

/** The help page of a command or group. */
export function renderHelp(io: Io, { name, node }: { name: string; node: Node }, command?: Command): string {
  const { bold, dim } = io.style;
  const width = Math.min(io.width, MAX_WIDTH);
  const parameters = command?.parameters ?? {};
  const examples = command?.examples ?? node.examples ?? [];
  const sections: Record<string, string> = {
    USAGE: usageLines(name, node, command).join("\n"),
    EXAMPLES: examples.map((line) => line.startsWith("#") ? dim(line) : `$ ${line}`).join("\n"),
    COMMANDS: renderList(commandRows(node), width - 2),
    ARGUMENTS: renderList(argumentRows(parameters), width - 2),
    FLAGS: renderList(flagRows(parameters), width - 2),
    "GLOBAL FLAGS": renderList(flagRows(GLOBAL_FLAGS), width - 2),
  };
  return [
    wrap(`${node.summary}.`, width),
    ...command?.details ? [wrap(command.details, width)] : [],
    ...Object.entries(sections).filter(([, body]) => body).map(([title, body]) => `${bold(title)}\n${indent(body)}`),
  ].join("\n\n");
}

export function commandRows(node: Node): [string, string][] {
  return Object.entries(node.commands ?? {}).map(([word, { summary }]) => [word, summary]);
}

export function usageLines(name: string, node: Node, command?: Command): string[] {
  const parameters = Object.values(command?.parameters ?? {});
  const spell = (kind: string): string[] => parameters.filter((each) => each.kind === kind).map(spellArgument);
  const own = [name, ...spell("argument"), "[flags]", ...spell("passthrough")].join(" ");
  if (!node.commands) return [own];
  return [...parameters.length > 0 ? [own] : [], `${name} COMMAND [flags]`];
}

function spellArgument({ kind, placeholder, required, repeats }: Parameter<unknown>): string {
  const text = `${kind === "passthrough" ? "-- " : ""}${placeholder}${repeats ? "..." : ""}`;
  return required ? text : `[${text}]`;
}

export function argumentRows(parameters: Parameters): [string, string][] {
  return Object.values(parameters).filter((each) => !isFlag(each)).map((each) => [
    each.placeholder ?? "",
    describe(each),
  ]);
}

export function flagRows(parameters: Parameters): [string, string][] {
  return Object.entries(parameters).filter(([, each]) => isFlag(each)).map(([key, each]) => [
    `${each.short ? `-${each.short},` : "   "} --${flagName(key)} ${each.placeholder ?? ""}`.trimEnd(),
    describe(each),
  ]);
}

function describe({ help, fallback, kind, repeats }: Parameter<unknown>): string {
  if (fallback !== undefined) return `${help} (default: ${fallback})`;
  return kind === "flag" && repeats ? `${help} (repeatable)` : help;
}
