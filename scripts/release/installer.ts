import { cp } from "node:fs/promises";
import { delimiter, join, relative } from "node:path";
import { fileError, withLock } from "../../lib/base/files.ts";
import { expandPath, userFolder } from "../../lib/base/paths.ts";
import { VERSION } from "../../lib/base/version.ts";
import { posixLauncher, windowsLauncher } from "./launchers.ts";

/** The copy before this one stays, because a command that is still running loads its parts on demand. */
const COPIES_KEPT = 2;

/** Installs a bundle under `DENO_INSTALL_ROOT`, and says what to run next. */
export async function installForUser(bundle: string): Promise<void> {
  const root = expandPath(Deno.env.get("DENO_INSTALL_ROOT") || join(userFolder(), ".deno"));
  const launcher = await install(bundle, root);
  console.log(`Installed m-gpux ${VERSION} as ${launcher}`);
  const bin = join(root, "bin");
  const onPath = (Deno.env.get("PATH") ?? "").split(delimiter).some((folder) => relative(folder, bin) === "");
  console.log(onPath ? "Run `m-gpux` to begin." : `Add ${bin} to your PATH, then run \`m-gpux\` to begin.`);
}

/**
 * Copies a bundle into `root/lib/m-gpux/`, and only then points `root/bin/m-gpux` at the copy, so an installation
 * that fails leaves the one before it working. Returns the launcher's path.
 */
export async function install(bundle: string, root: string): Promise<string> {
  const copies = join(root, "lib", "m-gpux");
  try {
    await Deno.mkdir(copies, { recursive: true });
    return await withLock(join(copies, "install"), async () => {
      const copy = join(copies, `${Date.now()}-${VERSION}`);
      await cp(bundle, copy, { recursive: true });
      const launcher = await writeLaunchers(join(root, "bin"), join(copy, "main.js"));
      await removeOldCopies(copies);
      return launcher;
    });
  } catch (error) {
    throw fileError("install into", root, error);
  }
}

async function writeLaunchers(bin: string, main: string): Promise<string> {
  const launcher = join(bin, "m-gpux");
  await Deno.mkdir(bin, { recursive: true });
  // On Windows, this one is for Git Bash.
  await replaceProgram(launcher, posixLauncher(Deno.execPath(), main));
  if (Deno.build.os !== "windows") return launcher;
  await replaceProgram(`${launcher}.cmd`, windowsLauncher(Deno.execPath(), relative(bin, main)));
  return `${launcher}.cmd`;
}

/** Unlike `writeAtomic`, this replaces a link, whose target would be some other installer's program. */
async function replaceProgram(path: string, script: string): Promise<void> {
  await Deno.writeTextFile(`${path}.tmp`, script, { mode: 0o755 });
  await Deno.rename(`${path}.tmp`, path);
}

async function removeOldCopies(copies: string): Promise<void> {
  const names = [...Deno.readDirSync(copies)].map(({ name }) => name).filter((name) => /^\d{13}-/.test(name));
  for (const name of names.sort().slice(0, -COPIES_KEPT)) await Deno.remove(join(copies, name), { recursive: true });
}
