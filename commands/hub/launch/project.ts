// The folder's side of a launch: what is uploaded, and whether the plan makes sense for it.

import { isAbsolute, join, relative } from "node:path";
import { interrupted, usageError } from "../../../lib/base/errors.ts";
import { fileError } from "../../../lib/base/files.ts";
import { userFolder } from "../../../lib/base/paths.ts";
import { didYouMean } from "../../../lib/base/suggest.ts";
import { isFile } from "../../../lib/hub/files/landing.ts";
import { type LocalFile, type Scan, scanFolder } from "../../../lib/hub/files/scan.ts";
import type { HubPlan } from "../../../lib/hub/plan/plan.ts";
import { checkCommand, entryOf } from "../../../lib/hub/session/command.ts";
import { bytesOf } from "../../../lib/modal/content.ts";
import type { Context } from "../../context.ts";
import type { LaunchOptions } from "../flags.ts";

const FIRST_LINE_BYTES = 256;
const SUGGESTED_AMONG = 2000;

export async function scanHere(ctx: Context, { uploadHome, dryRun }: LaunchOptions): Promise<Scan> {
  const folder = await Deno.realPath(".");
  if (!uploadHome && !dryRun) await checkNotHome(ctx, folder, ", or pass --upload-home");
  return await scanFolder(folder);
}

/** A folder that holds everything of the user's is asked about, even with `--yes`. */
export async function checkNotHome(ctx: Context, folder: string, otherwise = ""): Promise<void> {
  const toHome = relative(folder, await Deno.realPath(userFolder()).catch(userFolder));
  if (toHome.startsWith("..") || isAbsolute(toHome)) return;
  const what = `${folder} ${toHome ? "holds" : "is"} your whole home folder`;
  if (!ctx.prompt.canAsk) throw usageError(what, `Change to a project's folder${otherwise}.`);
  if (!await ctx.prompt.confirm(`${what}. Upload all of it?`)) throw interrupted("Cancelled; nothing was uploaded");
}

/** Throws unless `script` is among the files that are uploaded. */
export function checkScript({ folder, files, skipped }: Scan, script: string): LocalFile {
  const file = files.find(({ path }) => path === script);
  if (file) return file;
  const reason = skipped.find(({ path }) => path === script)?.reason;
  if (reason) throw usageError(`Cannot run "${script}": ${reason}`, "Name a regular file in this folder.");
  if (isFile(join(folder, script))) {
    throw usageError(
      `Cannot run "${script}": it is left out of the upload`,
      `If .gitignore lists it, add the line "!${script}" to .mgpuxignore.`,
    );
  }
  const guess = didYouMean(script, files.slice(0, SUGGESTED_AMONG).map(({ path }) => path));
  throw usageError(`Cannot run "${script}": there is no such file in ${folder}`, guess.trim() || "Check its name.");
}

/** Finds, before anything is billed, what would keep a script or command from starting. */
export async function checkWork(scan: Scan, work: Pick<HubPlan, "script" | "command">): Promise<void> {
  if (work.command) checkCommand(work.command);
  const entry = entryOf(work);
  // What a command names may be on the volume only, as a program that was built there is.
  if (!entry || (work.command && !entry.path.endsWith(".py") && !isFile(join(scan.folder, entry.path)))) return;
  if (entry.direct || entry.path.endsWith("sh")) await checkRunnable(scan, entry.path);
  else checkScript(scan, entry.path);
}

async function checkRunnable(scan: Scan, script: string): Promise<void> {
  const { path, size, executable } = checkScript(scan, script);
  const source = join(scan.folder, path);
  const bytes = await bytesOf(source, 0, Math.min(size, FIRST_LINE_BYTES)).catch((error: unknown) => {
    throw fileError("read", source, error);
  });
  const start = String.fromCharCode(...bytes);
  const refuse = (reason: string, nextStep: string): Error => usageError(`Cannot run "${script}": ${reason}`, nextStep);
  if (/\.ipynb$/i.test(script)) {
    if (/^[^!-~]*\{/.test(start)) return;
    throw refuse("it is not a notebook", "Open it in Jupyter, and save it again.");
  }
  if (/^(\xff\xfe|\xfe\xff)/.test(start)) throw refuse("it is saved as UTF-16", "Save it as UTF-8.");
  if (/\.py$/i.test(script) || start.startsWith("\x7fELF")) return;
  if (/^\xef\xbb\xbf|^[^\n]*\r\n/.test(start)) {
    throw refuse("it has Windows line ends or a byte-order mark", "Save it as plain UTF-8 with LF line ends.");
  }
  if (!/\.(ba)?sh$/i.test(script) && !(executable && start.startsWith("#!"))) {
    throw refuse("it is not a .py, .sh or .ipynb file", "Start it with a #! line, and make it executable.");
  }
}
