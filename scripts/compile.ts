/**
 * Makes the files of a release in `dist/release/`: `deno task compile [TARGET...]`.
 * Deno downloads its runtime for each target. `GITHUB_REPOSITORY`, if set, is stamped into the install script.
 */
import { join, relative } from "node:path";
import { archivePackage, compileTarget, writeInstallScript } from "./release/archives.ts";
import { CHECKSUMS, parseTarget, TARGETS, writeChecksums } from "./release/assets.ts";
import { buildBundle, BUNDLE_FOLDER } from "./release/bundle.ts";
import { emptyFolder, ROOT, runScript } from "./release/script.ts";

const RELEASE = join(ROOT, "dist", "release");

await runScript(async () => {
  const targets = Deno.args.length > 0 ? Deno.args.map(parseTarget) : TARGETS;
  await buildBundle(BUNDLE_FOLDER);
  await emptyFolder(RELEASE);
  await writeInstallScript(RELEASE, Deno.env.get("GITHUB_REPOSITORY"));
  await archivePackage(BUNDLE_FOLDER, RELEASE);
  for (const target of targets) await compileTarget(BUNDLE_FOLDER, target, RELEASE);
  await writeChecksums(RELEASE);
  console.log(`Wrote ${relative(".", RELEASE)}:\n${(await Deno.readTextFile(join(RELEASE, CHECKSUMS))).trimEnd()}`);
});
