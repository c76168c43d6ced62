// The least of a package's folder from which its dependencies can be worked out.

import { join, posix } from "node:path";
import { stringify } from "smol-toml";
import { MAX_TEXT_BYTES } from "../../../base/files.ts";
import type { Manifest } from "./manifest.ts";
import type { Reading } from "./reading.ts";
import { isTable, type Table, tableAt } from "./toml.ts";

export const PROJECT_FILES = ["pyproject.toml", "setup.py", "setup.cfg"];

/** The tables under `[tool]` that bear on what is installed. Editing the others rebuilds nothing. */
const PACKAGING_TOOL = /^(uv|poetry.*|setuptools.*|hatch|pdm|flit|maturin|scikit-build|versioneer)$/;
const PROSE = /^(readme|licen[cs]e|copying|notice|authors|changelog|history)[^/]*$/i;
const WANTED_WHOLE = /(^|\/)_*(version|about)_*(\.py|\.txt)?$|^versioneer\.py$|^requirements[^.]*\.(txt|in)$/i;
const MAX_DEPTH = 3;

/** Copies a pyproject.toml as plain UTF-8, without what does not bear on installing. */
export function copyManifest(reading: Reading, { file, document }: Manifest, changes: Table = {}): void {
  const tools = Object.entries({ ...tableAt(document, "tool"), ...changes }).filter(([name]) =>
    PACKAGING_TOOL.test(name)
  );
  const tool = Object.fromEntries(tools.map(([name, table]) => [name, isTable(table) ? { ...table } : table]));
  // The image has one uv, whichever the project's authors use.
  delete tableAt(tool, "uv")["required-version"];
  reading.files[file] = stringify({ ...document, tool: tools.length > 0 ? tool : undefined });
}

/**
 * For a package that has to be asked for its dependencies. It gets the small files that its packaging names, and of its
 * code only the lines that set a version or the like.
 */
export async function copyForBuild(reading: Reading, folder: string): Promise<void> {
  const packaging = PROJECT_FILES.map((name) => posix.join(folder, name));
  const texts = await Promise.all(packaging.filter((path) => reading.has(path)).map((path) => reading.text(path)));
  const words = new Set(texts.join("\n").match(/[\w.-]+/g));
  for (const { path, size } of reading.below(folder)) {
    const inner = posix.relative(folder, path);
    const { name, ext } = posix.parse(inner);
    const depth = inner.split("/").length;
    if (path in reading.files || depth > MAX_DEPTH || size > MAX_TEXT_BYTES) continue;
    const isNamed = inner.split("/").every((part) => words.has(part));
    if (PROSE.test(inner) || (isNamed && /^\.(md|rst)$/.test(ext))) reading.files[path] = "";
    else if (
      packaging.includes(path) || WANTED_WHOLE.test(inner) || (isNamed && /^(\.(txt|in|cfg|json))?$/.test(ext))
    ) {
      reading.files[path] = await reading.text(path).catch(() => ({ source: join(reading.upload.folder, path), size }));
    } else if (ext === ".py" && (name === "__init__" ? isTopPackage(inner) : depth === 1 && words.has(name))) {
      const code = await reading.text(path).catch(() => "");
      reading.files[path] = (code.match(/^(__\w+__|VERSION)(: str)? *= *(["'][^"'\n]+["']|\([\d, ]+\)).*\n?/gm) ?? [])
        .join("");
    }
  }
}

function isTopPackage(init: string): boolean {
  return /^((src|python|lib)\/)?[^/]+\/__init__\.py$/.test(init);
}
