import assert from "node:assert/strict";
import { circlesIn, importProblem, printingProblem } from "../../scripts/checks/import_rule.ts";

const problem = (from, to, how = {}) => importProblem({ from, to, typesOnly: false, dynamic: false, ...how });

Deno.test("imports may run from the entry point down, and never up", () => {
  assert.equal(problem("main.ts", "commands/index.ts"), undefined);
  assert.equal(problem("commands/stop.ts", "lib/modal/apps.ts"), undefined);
  assert.match(problem("lib/modal/apps.ts", "commands/context.ts", { typesOnly: true }), /may import only/);
  assert.match(problem("proxy/app.ts", "lib/base/errors.ts"), /proxy\/ may import only proxy\//);
  assert.match(problem("commands/stop.ts", "tests/support/cli.ts"), /may import only/);
});

Deno.test("a folder of lib/ imports from the rows below it, and not from its own row", () => {
  assert.equal(problem("lib/serve/kind.ts", "lib/launch/kind.ts"), undefined);
  assert.equal(problem("lib/keys/key_file.ts", "lib/base/files.ts"), undefined);
  assert.match(problem("lib/serve/kind.ts", "lib/hub/kind.ts"), /lib\/serve\/ may import only/);
  assert.match(problem("lib/modal/apps.ts", "lib/launch/kind.ts", { typesOnly: true }), /may import only/);
  assert.match(problem("lib/elsewhere/new.ts", "lib/base/files.ts"), /may import only/);
});

Deno.test("a circle of imports is found, and a diamond is none", () => {
  const graph = (...pairs) => pairs.map(([from, to]) => ({ from, to }));
  assert.deepEqual(circlesIn(graph("ab", "ac", "bd", "cd")), []);
  assert.deepEqual(circlesIn(graph("ab", "bc", "cd", "db")), [["b", "c", "d", "b"]]);
});

Deno.test("the CLI takes only types and pure modules from the proxy", () => {
  assert.equal(problem("lib/keys/key_file.ts", "proxy/formats/keys.ts"), undefined);
  assert.equal(problem("lib/keys/key_file.ts", "proxy/server.ts", { typesOnly: true }), undefined);
  assert.equal(problem("commands/serve/local.ts", "proxy/server.ts"), undefined);
  assert.match(problem("lib/keys/key_file.ts", "proxy/server.ts"), /may import only/);
});

Deno.test("the Modal SDK loads on demand, in lib/modal/ alone", () => {
  assert.equal(problem("lib/modal/client.ts", "npm:modal@0.11.2", { dynamic: true }), undefined);
  assert.match(problem("lib/modal/client.ts", "npm:modal@0.11.2"), /on demand/);
  assert.match(problem("commands/stop.ts", "npm:modal@0.11.2", { dynamic: true }), /only lib\/modal\//);
});

Deno.test("only lib/terminal/ prints", () => {
  assert.match(printingProblem("lib/modal/apps.ts", "  console.log(app);"), /console\.log/);
  assert.equal(printingProblem("lib/terminal/io.ts", "Deno.stdout"), undefined);
  assert.equal(printingProblem("lib/serve/api/snippets.ts", "  `console.log(reply)`,"), undefined);
});
