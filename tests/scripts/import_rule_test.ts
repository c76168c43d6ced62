import assert from "node:assert/strict";
import { importProblem, printingProblem } from "../../scripts/checks/import_rule.ts";

const problem = (from, to, how = {}) => importProblem({ from, to, typesOnly: false, dynamic: false, ...how });

Deno.test("imports may run from the entry point down, and never up", () => {
  assert.equal(problem("main.ts", "commands/index.ts"), undefined);
  assert.equal(problem("commands/stop.ts", "lib/modal/apps.ts"), undefined);
  assert.match(problem("lib/modal/apps.ts", "commands/context.ts", { typesOnly: true }), /lib\/ may import only/);
  assert.match(problem("proxy/app.ts", "lib/errors.ts"), /proxy\/ may import only proxy\//);
  assert.match(problem("lib/plan/gpus.ts", "lib/store/files.ts"), /lib\/plan\/ may import only/);
  assert.match(problem("commands/stop.ts", "tests/support/cli.ts"), /may import only/);
});

Deno.test("the CLI takes only types and pure modules from the proxy", () => {
  assert.equal(problem("lib/store/keys.ts", "proxy/formats/keys.ts"), undefined);
  assert.equal(problem("lib/store/keys.ts", "proxy/server.ts", { typesOnly: true }), undefined);
  assert.equal(problem("commands/serve/local.ts", "proxy/server.ts"), undefined);
  assert.match(problem("lib/store/keys.ts", "proxy/server.ts"), /may import only/);
});

Deno.test("the Modal SDK loads on demand, in lib/modal/ alone", () => {
  assert.equal(problem("lib/modal/client.ts", "npm:modal@0.11.2", { dynamic: true }), undefined);
  assert.match(problem("lib/modal/client.ts", "npm:modal@0.11.2"), /on demand/);
  assert.match(problem("commands/stop.ts", "npm:modal@0.11.2", { dynamic: true }), /only lib\/modal\//);
});

Deno.test("only lib/terminal/ prints", () => {
  assert.match(printingProblem("lib/modal/apps.ts", "  console.log(app);"), /console\.log/);
  assert.equal(printingProblem("lib/terminal/io.ts", "Deno.stdout"), undefined);
  assert.equal(printingProblem("lib/api/snippets.ts", "  `console.log(reply)`,"), undefined);
});
