import assert from "node:assert/strict";
import { findRoute } from "../../commands/framework/dispatch.ts";
import { parseOptions } from "../../commands/framework/parse.ts";
import { root } from "../../commands/index.ts";

/** Parses each call of m-gpux in a line of shell, throwing for one that it would refuse. Returns how many there are. */
export async function checkCommandLine(line) {
  const calls = [
    ...line.matchAll(/(?:^|[|(&;] *|^(?:\w+=\S+ )+)m-gpux((?: +(?:'[^']*'|"[^"]*"|[^\s|<>()&;#'"]+)+)*)/g),
  ];
  for (const [call, rest] of calls) {
    const words = (rest.match(/(?:'[^']*'|"[^"]*"|[^\s'"]+)+/g) ?? []).map((word) =>
      word.replace(/(['"])(.*?)\1/g, "$2")
    );
    const { name, node, args, unknown } = findRoute(root, words);
    assert.equal(unknown, undefined, `unknown command in: ${call}`);
    const parameters = (await node.load?.())?.default.parameters ?? {};
    if (!args.includes("--help")) assert.doesNotThrow(() => parseOptions(name, parameters, args), call);
  }
  return calls.length;
}
