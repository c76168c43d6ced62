import assert from "node:assert/strict";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";
import { copyCheckout } from "../support/checkout.ts";
import { newUser } from "../support/cli.ts";
import { deno, proveItWorks } from "./journey.ts";

Deno.test("exactly the files that JSR would get work from another folder", async () => {
  await using user = await newUser({ NO_COLOR: "1" });
  const cwd = await copyCheckout(user);
  await deno(user, ["task", "build"], { cwd });
  const { stdout, stderr } = await deno(user, ["publish", "--dry-run"], { cwd });
  assert.doesNotMatch(stderr, /warning\[/);

  const files = [...(stdout + stderr).matchAll(/^ +(file:\S+) \(/gm)].map(([, url]) =>
    relative(cwd, fileURLToPath(url))
  );
  for (const name of ["LICENSE", "main.ts", "templates/built/embedded.js"]) assert(files.includes(name), name);
  assert.deepEqual(files.filter((name) => /^(tests|scripts|dist)\/|\.py$/.test(name)), []);

  const published = join(user.home, "published");
  for (const name of files) {
    // The dry run accepts these imports, and JSR's server does not.
    assert.doesNotMatch(await Deno.readTextFile(join(cwd, name)), /with:? *\{ *type: *["'](text|bytes)/, name);
    await Deno.mkdir(dirname(join(published, name)), { recursive: true });
    await Deno.copyFile(join(cwd, name), join(published, name));
  }
  await Deno.remove(cwd, { recursive: true });

  // JSR serves modules over HTTP, so they have no folder on disk. It also applies the import map as it publishes.
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async ({ url }) => {
    const { pathname } = new URL(url);
    const type = { ts: "typescript", js: "javascript", json: "json" }[pathname.split(".").at(-1)];
    return new Response(await Deno.readFile(published + pathname), {
      headers: { "content-type": `application/${type}` },
    });
  });
  const config = ["--config", join(published, "deno.json"), "--no-lock"];
  const origin = `http://127.0.0.1:${server.addr.port}/`;
  const entry = `${origin}main.ts`;
  await deno(user, ["cache", "--allow-import", `--reload=${origin}`, ...config, entry]);
  await proveItWorks(user, [Deno.execPath(), "run", "-A", ...config, entry]);

  await deno(user, ["run", "-A", join(published, "main.ts"), "serve", "deploy", "Qwen/Qwen3-8B", "--export", "out"]);
  assert.match(await user.read("out/modal_runner.py"), /import modal/);
});
