import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { pathToFileURL } from "node:url";
import { VERSION } from "../../lib/base/version.ts";
import { archive } from "../../scripts/release/archives.ts";
import { copyCheckout, succeed } from "../support/checkout.ts";
import { newUser } from "../support/cli.ts";
import { deno, proveItWorks } from "./journey.ts";

const remove = (...paths) => Promise.all(paths.map((path) => Deno.remove(path, { recursive: true })));

Deno.test("installed from a git URL, it works with the clone deleted and an empty Deno cache", async () => {
  await using user = await newUser();
  const origin = await copyCheckout(user, "origin");
  const git = (...args) =>
    succeed(user, ["git", "-c", "user.name=test", "-c", "user.email=", ...args], { cwd: origin });
  await git("init");
  await git("add", ".");
  await git("commit", "-m", "Start");
  const clone = join(user.home, "a clone");
  await git("clone", pathToFileURL(origin).href, clone);

  await deno(user, ["check", "main.ts"], { cwd: clone });
  const root = join(user.home, "it's $HOME");
  const { stdout } = await deno(user, ["task", "install"], { cwd: clone, env: { DENO_INSTALL_ROOT: root } });
  assert(stdout.includes(`Add ${join(root, "bin")} to your PATH`));
  assert.equal((await succeed(user, ["git", "status", "--porcelain"], { cwd: clone })).stdout, "");

  await remove(origin, clone);
  await proveItWorks(user, ["env", `DENO_DIR=${join(user.home, "empty")}`, join(root, "bin", "m-gpux")]);
});

Deno.test("installed from the built package", async (t) => {
  await using user = await newUser();
  const checkout = await copyCheckout(user);
  await deno(user, ["task", "build"], { cwd: checkout });
  const tarball = join(user.home, "package.tar.gz");
  await archive(join(checkout, "dist", "bundle"), tarball);
  await remove(checkout);

  const launcher = join(user.home, ".deno", "bin", "m-gpux");
  const copies = () => [...Deno.readDirSync(join(user.home, ".deno/lib/m-gpux"))].filter((each) => each.isDirectory);
  async function install(env) {
    const cwd = await Deno.makeTempDir({ dir: user.home });
    await succeed(user, ["tar", "-xzf", tarball], { cwd });
    await deno(user, ["task", "install"], { cwd, env }).finally(() => remove(cwd));
  }

  await t.step("it works with the package deleted", async () => {
    await install();
    await proveItWorks(user, [launcher]);
  });

  await t.step("the files of the user's own project do not affect it", async () => {
    await user.write("deno.json", "{ damaged");
    await user.write(join(user.home, "package.json"), '{ "type": "commonjs", "dependencies": { "modal": "1" } }');
    assert.deepEqual(await succeed(user, [launcher, "--version"]), {
      code: 0,
      stdout: `m-gpux ${VERSION}\n`,
      stderr: "",
    });
    await remove(join(user.cwd, "deno.json"), join(user.home, "package.json"));
  });

  await t.step("installing again keeps the copy that a running command may need, and no older one", async () => {
    const [first] = copies();
    await install();
    assert(copies().some(({ name }) => name === first.name));
    await install();
    assert.equal(copies().length, 2);
    assert(!copies().some(({ name }) => name === first.name));
    await succeed(user, [launcher, "--help"]);
  });

  await t.step("a root that cannot be written to is explained", async () => {
    await assert.rejects(install({ DENO_INSTALL_ROOT: tarball }), /✗ Cannot install into .*: not a directory/);
  });

  await t.step("when the Deno that installed it is gone, it uses the PATH's, or says so", async () => {
    await Deno.writeTextFile(launcher, (await Deno.readTextFile(launcher)).replace(/^deno=.*/m, "deno=/gone"));
    await succeed(user, [launcher, "--version"], { env: { PATH: dirname(Deno.execPath()) } });
    await assert.rejects(succeed(user, [launcher], { env: { PATH: user.cwd } }), /Deno is gone/);
  });
});
