// Packages whose code is in the folder: the project itself, and those that it names by a path.

import { join, posix } from "node:path";
import { type CliError, usageError } from "../../../base/errors.ts";
import { formatBytes } from "../../../base/format.ts";
import { appliesOnLinux, isLocalPath, nameOfArchive, normalName, type Requirement } from "../requirement.ts";
import { Manifest } from "./manifest.ts";
import { type LocalPackage, pathFrom, type Reading, unreadable } from "./reading.ts";
import { copyForBuild, copyManifest } from "./skeleton.ts";
import { at, parseToml, tableAt, textsAt } from "./toml.ts";

const ARCHIVE = /\.(whl|zip|tar\.gz)$/;
/** Folders that setuptools passes over. */
const NOT_A_PACKAGE = /^(tests?|docs?|examples?|scripts|tools|utils?|benchmarks?|ci|bin|build|dist|tasks)$/;
const MAX_ARCHIVE_BYTES = 2 ** 30;

export interface Choice {
  extras: string[];
  /** False when another file says what the package needs. */
  withDependencies?: boolean;
}

export async function manifestIn(reading: Reading, folder: string): Promise<Manifest | undefined> {
  const file = posix.join(folder, "pyproject.toml");
  return reading.has(file) ? new Manifest(file, parseToml(await reading.text(file), file)) : undefined;
}

/** Adds the package in a folder. Returns false if the folder holds none. */
export async function addProject(reading: Reading, folder: string, choice: Choice): Promise<boolean> {
  const { extras, withDependencies = true } = choice;
  const manifest = await manifestIn(reading, folder);
  if (manifest && !(manifest.file in reading.files)) copyManifest(reading, manifest);
  const setupFile = ["setup.py", "setup.cfg"].map((name) => posix.join(folder, name)).filter((path) =>
    reading.has(path)
  );
  const setup = (await Promise.all(setupFile.map((path) => reading.text(path)))).join("\n");
  // Scripts that install or download things are called setup.py too.
  const hasSetup = /^\s*(from|import)\b.*\b(setuptools|distutils|skbuild)|^\[options\]/m.test(setup);
  if (!hasSetup && !manifest?.name && !manifest?.hasPoetryDependencies && !manifest?.document.project) return false;

  let local = reading.locals.find(({ path }) => path === folder);
  const isNew = !local?.metadata || extras.some((extra) => !reading.extras.has(extra));
  if (!local) reading.locals.push(local = describe(reading, folder, manifest, hasSetup ? setup : ""));
  const range = manifest?.pythonRange ?? setup.match(/python_requires *= *["']?([<>=~!][^"'\n]+)/)?.[1];
  const file = (manifest?.name || !hasSetup ? manifest?.file : setupFile[0]) ?? "";
  reading.sources.add(file);
  if (range) reading.pythons.push({ file, range, isPin: false });
  if (!withDependencies || !isNew) return true;

  local.metadata = file;
  extras.forEach((extra) => reading.extras.add(extra));
  if (manifest?.isStatic && !manifest.name && reading.resolver !== "poetry") {
    // uv refuses a project with no name, which earlier versions of m-gpux took.
    const project = { name: "project", ...tableAt(manifest.document, "project") };
    copyManifest(reading, new Manifest(file, { ...manifest.document, project }));
  }
  // To bring a lock up to date, its tool wants each package's version too.
  const isAsked = reading.resolver ? textsAt(manifest?.document, "project", "dynamic").length > 0 : false;
  if (isAsked || !(manifest?.isStatic || (folder === "." && reading.resolver === "poetry"))) {
    await copyForBuild(reading, folder);
  }
  if (manifest) await addDependencies(reading, manifest, manifest.requirements(extras, []));
  return true;
}

/** Notes what a manifest asks for, and follows each name that it maps to a path. */
export async function addDependencies(
  reading: Reading,
  manifest: Manifest,
  requirements: Requirement[],
): Promise<void> {
  const { file, document } = manifest;
  const root = reading.script ? undefined : await manifestIn(reading, ".");
  const built = [
    ...textsAt(document, "tool", "uv", "no-build-isolation-package"),
    ...Object.entries(tableAt(document, "tool", "uv", "extra-build-dependencies"))
      .filter(([, needs]) => /\btorch\b/.test(JSON.stringify(needs))).map(([name]) => name),
  ];
  built.forEach((name) => reading.builtWithTorch.add(normalName(name)));
  for (const place of textsAt(document, "tool", "uv", "find-links").filter((each) => !each.includes("://"))) {
    addArchives(reading, pathFrom(posix.dirname(file), place), file);
  }

  for (const requirement of requirements.filter(appliesOnLinux)) {
    const { name, extras, location } = requirement;
    const owner = manifest.sourcesOf(name).length > 0 ? manifest : root ?? manifest;
    const sources = owner.sourcesOf(name);
    const paths = sources.flatMap((source) => textsAt(source, "path")).map((path) =>
      pathFrom(posix.dirname(owner.file), path)
    );
    if (location && (isLocalPath(location) || location.startsWith("{root"))) {
      paths.push(pathFrom(posix.dirname(file), location));
    }
    if (name === manifest.name) paths.push(posix.dirname(file));
    else if (sources.some(({ workspace }) => workspace)) {
      const member = [...await workspaceMembers(reading), ...root ? [root] : []].find((each) => each.name === name);
      if (!member) {
        throw unreadable(file, `"${name}" is in no member of the workspace`, "Run m-gpux from the workspace's root");
      }
      paths.push(posix.dirname(member.file));
    }
    for (const path of paths) await addLocal(reading, path, extras, file);
    const [address] = sources.flatMap((source) => [...textsAt(source, "git"), ...textsAt(source, "url")]);
    if (paths.length === 0) reading.declared.push({ ...requirement, location: address ?? location });
  }
}

/** Adds the package or archive at a path that `file` names. */
export async function addLocal(reading: Reading, path: string, extras: string[], file: string): Promise<void> {
  if (reading.listOnly && !file.endsWith(".toml")) {
    return void reading.notices.add(
      `${file}: "${path}" is a local path, which a plan without project = true leaves out.`,
    );
  }
  if (ARCHIVE.test(path)) {
    addArchives(reading, path, file);
    return void reading.declared.push({ text: path, name: nameOfArchive(path), extras, location: `./${path}` });
  }
  if (reading.below(path).length === 0) throw missing(reading, path, file);
  if (await addProject(reading, path, { extras })) return;
  throw unreadable(file, `it names "${path}", which has no pyproject.toml or setup.py`);
}

/** Gives the build the wheels and source archives at or below a path. Returns whether it did. */
export function addArchives(reading: Reading, path: string, file: string): boolean {
  const archives = reading.below(path).filter((each) => ARCHIVE.test(each.path));
  if (archives.length === 0 && !reading.listOnly) throw missing(reading, path, file);
  for (const { path, size } of archives) {
    if (size > MAX_ARCHIVE_BYTES) {
      throw unreadable(
        path,
        `it is larger than the limit of ${formatBytes(MAX_ARCHIVE_BYTES)}`,
        "Name it by an address",
      );
    }
    reading.files[path] = { source: join(reading.upload.folder, path), size };
  }
  return archives.length > 0;
}

/** uv wants to see every member, also those that are not installed. */
export async function workspaceMembers(reading: Reading): Promise<Manifest[]> {
  const workspace = at((await manifestIn(reading, "."))?.document, "tool", "uv", "workspace");
  const isIn = (list: string, folder: string): boolean =>
    textsAt(workspace, list).some((glob) => posix.matchesGlob(folder, posix.join(glob, ".")));
  const folders = reading.upload.files.filter(({ path }) => path.endsWith("/pyproject.toml"))
    .map(({ path }) => posix.dirname(path)).filter((folder) => isIn("members", folder) && !isIn("exclude", folder));
  return (await Promise.all(folders.map((folder) => manifestIn(reading, folder)))).filter((each) => each !== undefined);
}

function describe(reading: Reading, path: string, manifest: Manifest | undefined, setup: string): LocalPackage {
  const document = manifest?.document;
  const wish = at(document, "tool", "uv", "package") ?? at(document, "tool", "poetry", "package-mode");
  const needsInstall = wish ?? (path !== "." || setup || isMeantToBeInstalled(reading, document));
  const named = setup.match(/\bsetup\([^]*?\bname *= *["']([\w.-]+)["']|^name *= *([\w.-]+)$/m);
  const name = manifest?.name ?? named?.[1] ?? named?.[2];
  return {
    path,
    name: name && normalName(name),
    isListed: Boolean(manifest?.isStatic || manifest?.hasPoetryDependencies),
    installed: Boolean(needsInstall && (manifest?.name || setup)) && !(reading.listOnly && path === "."),
    compiles: /^\s*(import|from) torch\b/m.test(setup),
  };
}

/** Modules at the top of the folder are found without an install, and setuptools refuses to choose among several. */
function isMeantToBeInstalled(reading: Reading, document: unknown): boolean {
  if (at(document, "project", "scripts") || at(document, "tool", "setuptools")) return true;
  if (reading.below("src").length > 0) return true;
  if (!textsAt(document, "build-system", "build-backend").join().startsWith("setuptools")) {
    return at(document, "build-system") !== undefined;
  }
  const tops = reading.upload.files.flatMap(({ path }) => path.match(/^(\w+)\/.*\.py$/)?.[1] ?? []);
  return new Set(tops.filter((name) => !NOT_A_PACKAGE.test(name))).size < 2;
}

function missing(reading: Reading, path: string, file: string): CliError {
  const message = (state: string): string => `Cannot install "${path}", which ${file} names: ${state}`;
  if (/^(\.\.(\/|$)|[/~]|[a-z]:)/i.test(path)) {
    return usageError(
      message("it is outside this folder"),
      "Run m-gpux from a folder that holds both, or name the package by a relative path, a version or a git address.",
    );
  }
  try {
    Deno.statSync(join(reading.upload.folder, path));
  } catch {
    return usageError(message("there is no such file or folder"), "Correct the path, or put the package there.");
  }
  return usageError(
    message("nothing in it is uploaded"),
    `If it is a submodule, run \`git submodule update --init\`. If it is ignored, add "!${path}" to .mgpuxignore.`,
  );
}
