/**
 * `deno compile` joins a payload to a runtime that it downloads. Here `DENORT_BIN` names a placeholder for that
 * runtime, so the executable cannot be run, but all else is real. The release workflow runs the real ones.
 */
import assert from "node:assert/strict";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { archive } from "../../scripts/release/archives.ts";
import { modulesOf } from "../../scripts/release/startup.ts";
import { copyCheckout, succeed } from "../support/checkout.ts";
import { newUser } from "../support/cli.ts";
import { deno, proveItWorks } from "./journey.ts";

const TARGET = `${Deno.build.arch}-unknown-linux-gnu`;
const LICENCES = ["LICENSE", "THIRD_PARTY_LICENSES"];

Deno.test("deno task compile", async (t) => {
  await using user = await newUser({ NO_COLOR: "1" });
  const cwd = await copyCheckout(user);
  const env = { DENORT_BIN: "/bin/true", GITHUB_REPOSITORY: "OWNER/NAME" };
  const { stderr } = await deno(user, ["task", "compile", TARGET], { cwd, env });
  await assert.rejects(deno(user, ["task", "compile", "amiga"], { cwd }), /"amiga" is not a target/);

  const [bundle, release] = ["bundle", "release"].map((name) => join(user.home, name));
  await Deno.rename(join(cwd, "dist", "bundle"), bundle);
  await Deno.rename(join(cwd, "dist", "release"), release);
  await Deno.remove(cwd, { recursive: true });
  const output = async (...command) => (await succeed(user, command, { cwd: release })).stdout.trim().split("\n");

  await t.step("it embeds every module of the bundle, and nothing else", () => {
    const embedded = [...stderr.matchAll(/^[│ ]*[├└]─[─┬] (\S+)/gm)].map(([, name]) => name);
    assert.deepEqual(embedded.sort(), modulesOf(bundle));
  });

  await t.step("it archives the executable with the licences, and lists checksums that sha256sum accepts", async () => {
    const name = `m-gpux-${TARGET}.tar.gz`;
    assert.deepEqual(await output("tar", "-tzf", name), [...LICENCES, "m-gpux"]);
    const checked = await output("sha256sum", "--check", "--strict", "SHA256SUMS");
    assert.deepEqual(checked, ["install.sh", "m-gpux-deno.tar.gz", name].sort().map((file) => `${file}: OK`));
    assert.match(await user.read(join(release, "install.sh")), /^released_from="OWNER\/NAME"$/m);
    const licences = await user.read(join(bundle, "THIRD_PARTY_LICENSES"));
    for (const shipped of ["modal", "hono", "@grpc/grpc-js"]) {
      assert.match(licences, new RegExp(`^${shipped} \\d`, "m"));
    }
    assert.doesNotMatch(licences, /^playwright/m);
  });

  await t.step("the archive for Windows is a zip", async () => {
    await user.write("windows/m-gpux.exe", "MZ");
    await archive(join(user.cwd, "windows"), join(user.home, "windows.zip"));
    assert.deepEqual(await output("unzip", "-Z1", join(user.home, "windows.zip")), ["m-gpux.exe"]);
  });

  await t.step("the bundle works alone, where Deno.execPath() is not Deno", async () => {
    const main = JSON.stringify(pathToFileURL(join(bundle, "main.js")));
    const entry = await user.write(
      join(user.home, "binary.js"),
      `Deno.execPath = () => "/bin/false"; Deno.exit(await (await import(${main})).main(Deno.args));`,
    );
    const alone = ["--no-config", "--no-npm", "--no-remote"];
    await proveItWorks(user, [
      "env",
      `DENO_DIR=${join(user.home, "empty")}`,
      Deno.execPath(),
      "run",
      "-A",
      ...alone,
      entry,
    ]);
  });

  await t.step("--help and account list load little code, and no slow part of Node", () => {
    const read = (name) => Deno.readTextFileSync(join(bundle, name));
    const isOnPath = (name) => /^(main|welcome-)/.test(name) || read(name).includes('"m-gpux account list --json"');
    const loaded = new Set(modulesOf(bundle).filter(isOnPath));
    assert.equal(loaded.size, 3);
    let size = 0;
    for (const name of loaded) {
      if (name.startsWith("node:")) continue;
      size += read(name).length;
      // Deno reads what a literal import() names too, though it runs it only on demand.
      for (const [, file, builtin] of read(name).matchAll(/(?:from|import) ?(?:\(?"\.\/([^"]+)"|"(node:[^"]+)")/g)) {
        loaded.add(file ?? builtin);
      }
    }
    assert.deepEqual([...loaded].filter((name) => name.startsWith("node:")).sort(), ["node:path", "node:util"]);
    assert(size < 120_000, `${size} bytes`);
    assert([...loaded].filter((name) => !name.startsWith("node:")).length <= 6, [...loaded].join());
  });
});
