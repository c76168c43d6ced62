import { join } from "node:path";
import { archiveName, executableName, PACKAGE_ARCHIVE, parseRepository, type Target } from "./assets.ts";
import { LICENCE_FILES } from "./bundle.ts";
import { ROOT, run, scratchFolder } from "./script.ts";
import { modulesOf } from "./startup.ts";

/** Compiles the bundle for one platform, and archives the executable in `release` with the licences. */
export async function compileTarget(bundle: string, target: Target, release: string): Promise<void> {
  await using stage = await scratchFolder();
  const output = join(stage.path, executableName(target));
  // With the project's deno.json, Deno would embed every npm package of the lockfile beside the bundle's own copies.
  const flags = ["--allow-all", "--no-config", "--no-lock", "--no-check", "--target", target, "--output", output];
  const includes = modulesOf(bundle).map((name) => `--include=${name}`);
  await run(Deno.execPath(), ["compile", ...flags, ...includes, "main.js"], { cwd: bundle });
  for (const name of LICENCE_FILES) await Deno.copyFile(join(bundle, name), join(stage.path, name));
  await archive(stage.path, join(release, archiveName(target)));
}

export function archivePackage(bundle: string, release: string): Promise<void> {
  return archive(bundle, join(release, PACKAGE_ARCHIVE));
}

/** Copies the install script into `release`. Given a repository, the copy downloads from there by default. */
export async function writeInstallScript(release: string, repository: string | undefined): Promise<void> {
  const script = await Deno.readTextFile(join(ROOT, "install.sh"));
  const stamp = `released_from="${repository ? parseRepository(repository) : ""}"`;
  await Deno.writeTextFile(join(release, "install.sh"), script.replace(/^released_from=""$/m, stamp), { mode: 0o755 });
}

/** Archives the files of a flat folder, as a zip or a gzipped tar by the name of `path`. */
export async function archive(folder: string, path: string): Promise<void> {
  const names = [...Deno.readDirSync(folder)].map(({ name }) => name).sort();
  // The variable keeps the tar of macOS from adding `._` files.
  const options = { cwd: folder, env: { COPYFILE_DISABLE: "1" } };
  if (!path.endsWith(".zip")) await run("tar", ["-czf", path, ...names], options);
  else if (Deno.build.os === "windows") await run("tar", ["-a", "-cf", path, ...names], options);
  else await run("zip", ["-q", "-X", path, ...names], options);
}
