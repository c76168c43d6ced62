import { dirname, extname, join, relative, resolve } from "node:path";
import { usageError } from "../../base/errors.ts";
import { readText } from "../../base/files.ts";
import { parsePyproject } from "./pyproject.ts";
import { parseRequirements } from "./requirements.ts";

const CANDIDATES = ["requirements.txt", "pyproject.toml"];
const MAX_FILES = 50;

/** A folder's Python packages, as lines for pip that mean the same without the folder. */
export interface Dependencies {
  /** The file that lists them, if there is one. */
  source?: string;
  requirements: string[];
  constraints: string[];
  /** What cannot be installed in an image, which is built before the folder is there. */
  warnings: string[];
}

/** @param choice A file in the folder, `auto` for the first of the usual two that is there, or `none`. */
export async function readDependencies(folder: string, choice: string): Promise<Dependencies> {
  const found: Dependencies = { requirements: [], constraints: [], warnings: [] };
  if (choice === "none") return found;
  const source = choice === "auto" ? await firstCandidate(folder) : choice;
  if (source === undefined) return found;

  const seen = new Set<string>();
  async function include(path: string, list: "requirements" | "constraints"): Promise<void> {
    const name = relative(folder, path);
    if (seen.has(`${list} ${path}`)) return;
    if (seen.add(`${list} ${path}`).size > MAX_FILES) {
      throw usageError(`Cannot read ${source}: it includes more than ${MAX_FILES} files`, "Merge some of them.");
    }
    const text = await readText(path);
    if (text === undefined) {
      throw usageError(`Cannot find the requirements file ${name}`, "Check its name, or pass `--requirements none`.");
    }
    for (const line of extname(path) === ".toml" ? parsePyproject(text, name) : parseRequirements(text)) {
      if (line.kind === "install") found[list].push(line.text);
      else if (line.kind === "unusable") found.warnings.push(`${name}: ${line.text}`);
      else await include(resolve(dirname(path), line.text), line.kind === "constraints" ? line.kind : list);
    }
  }
  await include(resolve(folder, source), "requirements");
  return { ...found, source };
}

async function firstCandidate(folder: string): Promise<string | undefined> {
  for (const name of CANDIDATES) if (await Deno.stat(join(folder, name)).catch(() => null)) return name;
}
