import { join } from "node:path";
import { writeAtomic } from "../../lib/base/files.ts";
import { buildProxy, readTemplates, withoutCachePaths } from "../../templates/checkout.ts";
import { thirdPartyLicences } from "./licences.ts";
import { emptyFolder, ROOT, run } from "./script.ts";
import { modulesOf, tuneStartup } from "./startup.ts";

export const BUNDLE_FOLDER = join(ROOT, "dist", "bundle");
export const LICENCE_FILES = ["LICENSE", "THIRD_PARTY_LICENSES"] as const;

/**
 * Replaces what is in `folder` with a copy of m-gpux that needs nothing but Deno, and its installer. It is split at
 * each `import()`, so that a command reads and compiles only its own code: the SDK is most of the whole.
 */
export async function buildBundle(folder: string): Promise<void> {
  await embedTemplates();
  await emptyFolder(folder);
  await bundle("--code-splitting", "--outdir", folder, "main.ts");
  await tuneStartup(folder);
  await bundle("--output", join(folder, "install.js"), "scripts/release/install_package.ts");
  for (const path of [...modulesOf(folder), "install.js"].map((name) => join(folder, name))) {
    await Deno.writeTextFile(path, withoutCachePaths(await Deno.readTextFile(path)));
  }

  const manifest = { tasks: { install: "deno run -A install.js" }, lock: false };
  await Deno.writeTextFile(join(folder, "deno.json"), `${JSON.stringify(manifest, null, 2)}\n`);
  const [own, others] = LICENCE_FILES;
  await Deno.copyFile(join(ROOT, own), join(folder, own));
  await Deno.writeTextFile(join(folder, others), await thirdPartyLicences(["main.ts", "proxy/main.ts"]));
}

/** Writes the module that `templates/mod.ts` reads wherever there is no checkout. */
async function embedTemplates(): Promise<void> {
  const source = [
    "// Written by `deno task build`.",
    `export const templates = ${JSON.stringify(await readTemplates(ROOT), null, 2)};`,
    `export const proxy = ${JSON.stringify(await buildProxy(ROOT))};`,
  ];
  await writeAtomic(join(ROOT, "templates", "built", "embedded.js"), `${source.join("\n")}\n`);
}

/** Not minified, for the reason given in `templates/checkout.ts`. */
function bundle(...args: string[]): Promise<string> {
  return run(Deno.execPath(), ["bundle", "--quiet", "--frozen-lockfile", ...args]);
}
