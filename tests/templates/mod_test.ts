import assert from "node:assert/strict";
import { join } from "node:path";
import { readTemplate } from "../../templates/mod.ts";
import { copyCheckout, succeed } from "../support/checkout.ts";
import { newUser } from "../support/cli.ts";

Deno.test("only files of the template folders are templates", async () => {
  for (const name of ["serve/missing.py", "mod.ts", "../deno.json", "built/proxy.js", "constructor"]) {
    await assert.rejects(readTemplate(name), /There is no template/);
  }
});

Deno.test("a checkout builds the proxy on first need", async (t) => {
  await using user = await newUser({ NO_COLOR: "1" });
  const cwd = await copyCheckout(user);
  const script = (call) => `import * as templates from "./templates/mod.ts"; console.log(await templates.${call})`;
  const print = async (call) => (await succeed(user, [Deno.execPath(), "eval", script(call)], { cwd })).stdout;
  const kept = join(cwd, "templates", "built", "proxy.js");

  await t.step("processes that do so at once get the same whole bundle, with no path of this machine", async () => {
    const bundles = new Set(await Promise.all([1, 2, 3].map(() => print("proxyBundle()"))));
    assert.deepEqual([...bundles], [`${await Deno.readTextFile(kept)}\n`]);
    for (const path of [user.home, user.env.DENO_DIR, "/npm/"]) assert(![...bundles][0].includes(path));
  });

  await t.step("it still disposes of what the source does", async () => {
    assert.match(await Deno.readTextFile(kept), /using \w+ ?= ?await Deno\.open\(/);
  });

  await t.step("it is kept until the source changes", async () => {
    await Deno.writeTextFile(kept, "// kept\n", { append: true });
    assert.match(await print("proxyBundle()"), /\/\/ kept/);
    await Deno.writeTextFile(join(cwd, "proxy", "main.ts"), 'console.log("changed source");\n', { append: true });
    assert.match(await print("proxyBundle()"), /changed source/);
  });

  await t.step("a template that Git checked out with CRLF reaches the container with LF", async () => {
    await user.write(join(cwd, "templates", "serve", "windows.py"), "a\r\nb");
    assert.equal(await print('readTemplate("serve/windows.py")'), "a\nb\n");
  });

  await t.step("source that does not build, or a package that was not built, is explained", async () => {
    await Deno.writeTextFile(join(cwd, "proxy", "main.ts"), 'import "./missing.ts";');
    await assert.rejects(print("proxyBundle()"), /Cannot build the proxy: .*missing\.ts/s);
    await Deno.remove(join(cwd, "scripts"), { recursive: true });
    await assert.rejects(print("proxyBundle()"), /packaged without them/);
  });
});
