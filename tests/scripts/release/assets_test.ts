import assert from "node:assert/strict";
import { join } from "node:path";
import * as fc from "fast-check";
import { CliError } from "../../../lib/base/errors.ts";
import { parseChecksums, parseRepository, TARGETS } from "../../../scripts/release/assets.ts";
import { windowsLauncher } from "../../../scripts/release/launchers.ts";
import { ROOT } from "../../support/cli.ts";

const SUM = "ab".repeat(32);

Deno.test("checksums are read as sha256sum writes them on any system", () => {
  const text = `${SUM}  a.tar.gz\r\n\n ${SUM.toUpperCase()} *b.zip \n`;
  assert.deepEqual([...parseChecksums(text)], [["a.tar.gz", SUM], ["b.zip", SUM]]);
  assert.throws(() => parseChecksums(`${SUM}  a\n${SUM}  a\n`), /line 2/);
});

Deno.test("any other text gives only real checksums, or is refused", async () => {
  const pieces = fc.array(fc.oneof(fc.constantFrom(SUM, " ", "*", "\n", "a.zip"), fc.string({ maxLength: 3 })));
  const property = fc.property(pieces, (parts) => {
    try {
      return [...parseChecksums(parts.join("")).values()].every((sum) => /^[0-9a-f]{64}$/.test(sum));
    } catch (error) {
      return error instanceof CliError;
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 1000 });
});

Deno.test("a repository's name cannot carry code into the install script or the formula", () => {
  assert.equal(parseRepository("an-owner/m-gpux.js"), "an-owner/m-gpux.js");
  for (const text of ["m-gpux", 'a/b"', "a/$(id)", "a/#{1}", "a/b\n", "a/b/c"]) {
    assert.throws(() => parseRepository(text), /not a GitHub repository/);
  }
});

Deno.test("the release workflow tries every target before it publishes", async () => {
  const workflow = await Deno.readTextFile(join(ROOT, ".github", "workflows", "release.yml"));
  assert.deepEqual([...workflow.matchAll(/\{ target: (\S+),/g)].map(([, target]) => target), TARGETS);
  assert.match(workflow, /^ {2}github:\n {4}needs: \[test, try\]$/m);
  for (const job of ["jsr", "homebrew"]) assert.match(workflow, new RegExp(`^ {2}${job}:\n {4}needs: github$`, "m"));
});

Deno.test("the Windows launcher keeps a percent sign in a path from being a variable", () => {
  const script = windowsLauncher("C:\\100% mine\\deno.exe", "..\\lib\\main.js");
  assert(script.includes('set "deno=C:\\100%% mine\\deno.exe"\r\n'));
  assert(script.endsWith('"%~dp0..\\lib\\main.js" %*\r\n'));
});
