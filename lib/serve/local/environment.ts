/**
 * Private Python environments, each installed once.
 *
 * An engine's folder holds one subfolder for each attempt, and the file `ready` names the one that was completed. So an
 * install that was killed is never taken for whole, and a pip that outlived it cannot write into the next.
 */
import { hash } from "node:crypto";
import { join } from "node:path";
import { CliError } from "../../base/errors.ts";
import { fileError, readText, writeAtomic } from "../../base/files.ts";
import { cacheFolder } from "../../base/paths.ts";
import { sleep } from "../../base/waiting.ts";
import { IS_WINDOWS, type Outcome, runLogged } from "./programs.ts";
import { findPython, ISOLATED } from "./python.ts";

const READY_FILE = "ready";
const LOCK_POLL_MS = 200;
/** Compiling every module takes longer than the install, and an engine imports few of them. */
const PIP_INSTALL = ["-m", "pip", "install", "--no-input", "--no-compile", "--prefer-binary", "--progress-bar", "off"];
const UV_INSTALL = ["-m", "uv", "pip", "install", "--no-config", "--no-cache"];
const PIP_VARIABLES = { PIP_DISABLE_PIP_VERSION_CHECK: "1", PIP_USER: "0" };

export interface InstallHooks {
  signal: AbortSignal;
  onStep(label: string): void;
  /** A line of pip's output. */
  onLog(line: string): void;
  onWarning(message: string): void;
}

/** Each runs in the environment that is being made. */
export interface Installers {
  /** `pip install` with these arguments. */
  pip(args: string[]): Promise<Outcome>;
  /** `uv pip install`, once pip has installed uv. It reads none of pip's settings. */
  uv(args: string[]): Promise<Outcome>;
}

export interface Recipe {
  /** Starts the name of its folder. */
  name: string;
  /** For messages, such as "the portable engine". */
  title: string;
  /** The disk space that it takes, such as "1 GB". */
  size: string;
  /** Other requirements make another environment. */
  requirements: readonly string[];
  /** Runs before the requirements are installed. */
  prepare?(installers: Installers, hooks: InstallHooks): Promise<void>;
}

export interface Environment {
  /** The folder of its programs. */
  bin: string;
  python: string;
}

/** The recipe's environment, installed first if need be. Of several processes, one installs and the others wait. */
export async function ensureEnvironment(recipe: Recipe, hooks: InstallHooks): Promise<Environment> {
  const fingerprint = hash("sha256", recipe.requirements.join("\n"), "hex").slice(0, 8);
  const folder = join(cacheFolder(), "engines", `${recipe.name}-${fingerprint}`);
  const installed = await findInstalled(folder);
  if (installed) return installed;

  using lock = await openLock(folder);
  while (!await lock.tryLock(true)) {
    hooks.onStep(`Waiting for another m-gpux to install ${recipe.title}`);
    await sleep(LOCK_POLL_MS, hooks.signal);
  }
  return await findInstalled(folder) ?? await install(recipe, folder, hooks);
}

async function findInstalled(folder: string): Promise<Environment | undefined> {
  const attempt = (await readText(join(folder, READY_FILE)).catch(() => undefined))?.trim();
  if (!attempt) return undefined;
  const environment = environmentAt(join(folder, attempt));
  // This is a link to the Python that made it, which an upgrade may have removed.
  return await Deno.stat(environment.python).then(() => environment, () => undefined);
}

async function install(recipe: Recipe, folder: string, hooks: InstallHooks): Promise<Environment> {
  const python = await findPython(hooks.signal);
  const attempt = crypto.randomUUID().slice(0, 8);
  const environment = environmentAt(join(folder, attempt));
  const run = (program: string, args: string[]): Promise<Outcome> =>
    runLogged([program, ...ISOLATED, ...args], { signal: hooks.signal, onLine: hooks.onLog, env: PIP_VARIABLES });
  const installers: Installers = {
    pip: (args) => run(environment.python, [...PIP_INSTALL, ...args]),
    uv: (args) => run(environment.python, [...UV_INSTALL, "--python", environment.python, ...args]),
  };

  await discard(folder);
  try {
    hooks.onStep(`Setting up ${recipe.title}, once: about ${recipe.size} in ${folder}`);
    check(recipe, await run(python, ["-m", "venv", join(folder, attempt)]));
    await recipe.prepare?.(installers, hooks);
    hooks.onStep(`Installing ${recipe.title}`);
    check(recipe, await installers.pip([...recipe.requirements]));
    await writeAtomic(join(folder, READY_FILE), `${attempt}\n`);
    return environment;
  } catch (error) {
    await discard(folder);
    throw error;
  }
}

function check({ title, size }: Recipe, { success, lines }: Outcome): void {
  if (success) return;
  const log = lines.join("\n");
  const reason = lines.findLast((line) => /^error:/i.test(line)) ?? lines.at(-1) ?? "Python failed without a word";
  let fix = "--verbose shows all that pip printed.";
  if (/No matching distribution/.test(log)) fix = "There may be no build for this system; --upstream URL needs none.";
  if (/Retrying|from versions: none|timed out/.test(log)) {
    fix = "Check the network, and pip's proxy and index settings.";
  }
  if (/No space left|quota/i.test(log)) fix = `Free ${size}, or set MGPUX_CACHE to a folder on another disk.`;
  throw new CliError(`Cannot install ${title}: ${reason.replace(/^error: |\.$/gi, "").slice(0, 500)}`, {
    nextStep: `${fix} The same command starts the install again.`,
  });
}

function environmentAt(root: string): Environment {
  const bin = join(root, IS_WINDOWS ? "Scripts" : "bin");
  return { bin, python: join(bin, IS_WINDOWS ? "python.exe" : "python") };
}

async function openLock(folder: string): Promise<Deno.FsFile> {
  try {
    await Deno.mkdir(folder, { recursive: true });
    return await Deno.open(`${folder}.lock`, { write: true, create: true });
  } catch (error) {
    throw fileError("write", folder, error);
  }
}

/** What cannot be removed only takes up space. */
function discard(folder: string): Promise<void> {
  return Deno.remove(folder, { recursive: true }).catch(() => {});
}
