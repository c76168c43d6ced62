// What a pyproject.toml or a script's header asks for. uv and Poetry read the real thing: this only learns enough to
// say what will be installed, and to find the packages that are in the folder.

import { usageError } from "../../../base/errors.ts";
import { didYouMean } from "../../../base/suggest.ts";
import { normalName, parseRequirement, type Requirement } from "../requirement.ts";
import { unreadable } from "./reading.ts";
import { at, isTable, type Table, tableAt, textsAt } from "./toml.ts";

export class Manifest {
  constructor(readonly file: string, readonly document: Table) {}

  get name(): string | undefined {
    const [name] = [...textsAt(this.document, "project", "name"), ...textsAt(this.document, "tool", "poetry", "name")];
    return name && normalName(name);
  }

  get pythonRange(): string | undefined {
    return textsAt(this.document, "project", "requires-python")[0] ??
      textsAt(this.#poetry, "dependencies", "python")[0];
  }

  /** Whether the file itself lists all the dependencies, with no build needed to learn them. */
  get isStatic(): boolean {
    const dynamic = textsAt(this.document, "project", "dynamic");
    return isTable(this.document.project) && !dynamic.some((field) => field.endsWith("dependencies"));
  }

  get hasPoetryDependencies(): boolean {
    return isTable(this.#poetry.dependencies) || isTable(this.#poetry.group);
  }

  /** The groups that `uv sync` or `poetry install` takes when none is named. */
  defaultGroups(tool: "uv" | "poetry"): string[] {
    const groups = [...this.#groups.keys()];
    if (tool === "poetry") return groups.filter((name) => !at(this.#poetry, "group", name, "optional"));
    const named = at(this.document, "tool", "uv", "default-groups") ?? ["dev"];
    return groups.filter((name) => named === "all" || textsAt(named).map(normalName).includes(name));
  }

  /** @throws {CliError} For an extra or group that the file could show, and does not have. */
  checkChoice(extras: string[], groups: string[]): void {
    const check = (kind: string, wanted: string[], known: string[]): void => {
      const missing = wanted.find((name) => !known.includes(name));
      if (missing === undefined) return;
      const others = known.length > 0 ? `It has: ${known.join(", ")}.` : `Leave out --${kind}.`;
      throw usageError(`${this.file} has no ${kind} "${missing}"`, didYouMean(missing, known) + others);
    };
    const poetryExtras = Object.keys(tableAt(this.#poetry, "extras")).map(normalName);
    if (this.isStatic || this.hasPoetryDependencies) check("extra", extras, [...this.#extras.keys(), ...poetryExtras]);
    check("group", groups, [...this.#groups.keys()]);
  }

  requirements(extras: string[], groups: string[]): Requirement[] {
    const chosen = new Set(groups);
    for (const group of chosen) {
      for (const entry of [this.#groups.get(group)].flat()) {
        for (const included of textsAt(entry, "include-group")) chosen.add(normalName(included));
      }
    }
    const inExtras = byName(tableAt(this.#poetry, "extras"));
    const optional = extras.flatMap((extra) => textsAt(inExtras.get(extra)));
    return [
      at(this.document, "project", "dependencies"),
      this.#poetry.dependencies,
      ...extras.map((extra) => this.#extras.get(extra)),
      ...[...chosen].map((group) => this.#groups.get(group)),
    ].flatMap((list) => this.#read(list, optional));
  }

  /** Where `[tool.uv.sources]` sends a package. Markers can give it several places. */
  sourcesOf(name: string): Table[] {
    return [byName(tableAt(this.document, "tool", "uv", "sources")).get(name)].flat().filter(isTable);
  }

  get #poetry(): Table {
    return tableAt(this.document, "tool", "poetry");
  }

  get #extras(): Map<string, unknown> {
    return byName(tableAt(this.document, "project", "optional-dependencies"));
  }

  get #groups(): Map<string, unknown> {
    const dev = at(this.document, "tool", "uv", "dev-dependencies") ?? this.#poetry["dev-dependencies"];
    const poetry = Object.entries(tableAt(this.#poetry, "group")).map((
      [name, group],
    ) => [name, at(group, "dependencies")]);
    return byName({
      ...dev ? { dev } : {},
      ...Object.fromEntries(poetry),
      ...tableAt(this.document, "dependency-groups"),
    });
  }

  /** A standard list of texts, or Poetry's table, of which `optional` names the optional entries that are wanted. */
  #read(list: unknown, optional: string[]): Requirement[] {
    if (list === undefined) return [];
    if (isTable(list) && list !== at(this.document, "project", "dependencies")) {
      return Object.entries(list)
        .filter(([name, value]) => name !== "python" && (!at(value, "optional") || optional.includes(name)))
        .map(([name, value]) => fromPoetry(name, value));
    }
    if (!Array.isArray(list)) throw unreadable(this.file, "its dependencies are not a list of texts");
    return list.filter((entry) => !at(entry, "include-group")).map((entry, index) => {
      const requirement = typeof entry === "string" && parseRequirement(entry);
      if (requirement) return requirement;
      throw unreadable(this.file, `entry ${index + 1} of a list of dependencies is not a requirement`);
    });
  }
}

function fromPoetry(name: string, value: unknown): Requirement {
  const [version] = [...textsAt(value), ...textsAt(value, "version")].filter((range) => /^\d[\w.+]*$/.test(range));
  const [location] = [
    ...textsAt(value, "path").map((path) => `file:${path}`),
    ...textsAt(value, "git"),
    ...textsAt(value, "url"),
  ];
  return { text: name, name: normalName(name), extras: [], version, location };
}

function byName(table: Table): Map<string, unknown> {
  return new Map(Object.entries(table).map(([name, value]) => [normalName(name), value]));
}
