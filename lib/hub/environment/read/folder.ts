// Which of a folder's files say what to install.

import { posix } from "node:path";
import { usageError } from "../../../base/errors.ts";
import type { HubPlan } from "../../plan/plan.ts";
import { isCondaExport, readCondaExport, readCondaFile } from "./conda.ts";
import { hasHeader, readHeader } from "./header.ts";
import { preparePoetry, readLock } from "./locks.ts";
import { Manifest } from "./manifest.ts";
import { addDependencies, addProject, manifestIn, workspaceMembers } from "./project.ts";
import { notFound, Reading, unreadable, type Upload } from "./reading.ts";
import { readRequirements } from "./requirements.ts";
import { copyManifest, PROJECT_FILES } from "./skeleton.ts";
import { at, parseToml } from "./toml.ts";

/** The fields of a plan that bear on what is read. */
type Selection = Pick<HubPlan, "project" | "requirements" | "extras" | "groups"> & { script?: string };

const LISTS = ["requirements.txt", "environment.yml", "environment.yaml", "conda.yml", "conda.yaml"];
const LOCKS = ["uv.lock", "poetry.lock"];
const VERSION_FILES = {
  ".python-version": /^[^#\n\d]*(\d+\.\d+)/m,
  ".tool-versions": /^python +(\d+\.\d+)/m,
  "runtime.txt": /^\s*(?:python-)?(\d+\.\d+)/,
};

export async function readFolder(upload: Upload, selection: Selection): Promise<Reading> {
  const { project, requirements, extras, groups } = selection;
  const reading = new Reading(upload, !project);
  if (requirements === "auto") await readUsual(reading, selection);
  else if (requirements !== "none") await readNamed(reading, requirements, selection);

  const unused = extras.some((extra) => !reading.extras.has(extra))
    ? "extra"
    : groups.some((group) => !reading.groups.has(group)) && "group";
  if (unused) {
    throw usageError(`Cannot use --${unused}: no pyproject.toml or setup.py is read`, `Leave out --${unused}.`);
  }
  if (requirements !== "none" && reading.has("uv.toml")) {
    reading.files["uv.toml"] = (await reading.source("uv.toml")).replace(/^required-version.*/m, "");
  }
  const { script } = selection;
  if (script && script !== reading.script && reading.has(script) && await hasHeader(reading, script)) {
    reading.notices.add(`The header of ${script} is not read. --requirements ${script} reads it.`);
  }
  // A header stands alone, as it does for `uv run`.
  if (project && !(reading.script && reading.pythons.length > 0)) await readVersionFile(reading);
  return reading;
}

async function readUsual(reading: Reading, selection: Selection): Promise<void> {
  if (reading.listOnly) {
    return await (reading.has("requirements.txt")
      ? readList(reading, "requirements.txt")
      : readProject(reading, selection));
  }
  const script = selection.script && reading.has(selection.script) ? selection.script : undefined;
  if (script && await readHeader(reading, script)) return;

  const lock = reading.has("pyproject.toml") ? LOCKS.find((name) => reading.has(name)) : undefined;
  if (lock) return await readProject(reading, selection, lock);
  // A collection of examples keeps a list beside each of them.
  const lists = [LISTS.find((name) => reading.has(name)), script && nearestList(reading, script)];
  for (const list of lists) if (list) await readList(reading, list);
  await readProject(reading, selection);
}

async function readNamed(reading: Reading, file: string, selection: Selection): Promise<void> {
  const { base, dir, ext } = posix.parse(file);
  if (!reading.has(file)) throw notFound(file);
  if (LOCKS.includes(file)) return await readProject(reading, selection, file);
  if (PROJECT_FILES.includes(file)) return await readProject(reading, selection);
  if (PROJECT_FILES.includes(base)) {
    if (await addProject(reading, dir, selection)) return;
    throw unreadable(file, "it describes no package");
  }
  if (ext === ".py") {
    if (await readHeader(reading, file)) return;
    throw unreadable(file, 'it has no "# /// script" header');
  }
  if (ext === ".toml") await readOtherToml(reading, file);
  else if (/^\.(lock|json|md|rst|ipynb|sh|csv)$|^Pipfile/.test(ext || base)) {
    throw unreadable(
      file,
      "it is not a kind of file that can be installed from",
      "Name a requirements file, a conda file or this folder's pyproject.toml",
    );
  } else await readList(reading, file);
  if (reading.listOnly) return;
  // Only the named list is wanted, but it must not send a fork's name to PyPI.
  const manifest = await manifestIn(reading, ".");
  const isMapped = reading.declared.some(({ name, location }) =>
    !location && manifest?.sourcesOf(name).some((source) => !source.index)
  );
  if (isMapped || selection.extras.length + selection.groups.length > 0) await readProject(reading, selection);
  else await addProject(reading, ".", { extras: [], withDependencies: false });
}

/** A copy of a pyproject.toml under another name, which uv would not take for one. */
async function readOtherToml(reading: Reading, file: string): Promise<void> {
  const manifest = new Manifest(file, parseToml(await reading.source(file), file));
  if (!manifest.isStatic) throw unreadable(file, "it has no [project] table that lists its dependencies");
  const requirements = manifest.requirements([], []);
  reading.declared.push(...requirements);
  reading.requirements.push(...requirements.map(({ text }) => text));
}

async function readList(reading: Reading, file: string): Promise<void> {
  if (/\.ya?ml$/i.test(file)) await readCondaFile(reading, file);
  else if (isCondaExport(await reading.text(file))) await readCondaExport(reading, file);
  else await readRequirements(reading, file);
}

/** Reads the project at the top of the folder, if there is one. */
async function readProject(reading: Reading, { extras, groups }: Selection, lock?: string): Promise<void> {
  const manifest = await manifestIn(reading, ".");
  if (!manifest) {
    if (lock) throw unreadable(lock, "there is no pyproject.toml beside it");
    if (!reading.listOnly) await addProject(reading, ".", { extras });
    return;
  }
  manifest.checkChoice(extras, groups);
  const hasList = reading.sources.size > 0;
  const isPoetry = lock ? lock === "poetry.lock" : manifest.hasPoetryDependencies && !hasList;
  if (lock) await readLock(reading, lock);
  if (isPoetry) preparePoetry(reading, manifest);
  else copyManifest(reading, manifest);
  if (lock === "uv.lock") reading.resolver = lock;

  // Beside a list, Poetry's tables are what the list was exported from.
  const withDependencies = isPoetry || !manifest.hasPoetryDependencies || manifest.isStatic;
  const usual = reading.listOnly || !withDependencies ? [] : manifest.defaultGroups(isPoetry ? "poetry" : "uv");
  const chosen = [...usual, ...groups];
  chosen.forEach((group) => reading.groups.add(group));
  const members = await workspaceMembers(reading);
  for (const member of members) copyManifest(reading, member);
  const isPackage = await addProject(reading, ".", { extras, withDependencies });
  if (withDependencies) await addDependencies(reading, manifest, manifest.requirements([], chosen));
  if (isPackage) return;
  if (chosen.length + members.length > 0 || at(manifest.document, "tool", "uv")) reading.sources.add(manifest.file);
  for (const { file } of members) await addProject(reading, posix.dirname(file), { extras: [] });
}

function nearestList(reading: Reading, script: string): string | undefined {
  for (let folder = posix.dirname(script); folder !== "."; folder = posix.dirname(folder)) {
    if (reading.has(`${folder}/requirements.txt`)) return `${folder}/requirements.txt`;
  }
}

async function readVersionFile(reading: Reading): Promise<void> {
  for (const [file, pattern] of Object.entries(VERSION_FILES)) {
    const range = reading.has(file) && (await reading.text(file)).match(pattern)?.[1];
    if (!range) continue;
    reading.sources.add(file);
    return void reading.pythons.unshift({ file, range, isPin: true });
  }
}
