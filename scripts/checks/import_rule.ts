/** One import. `from` is a path from the project's root; `to` is such a path or a specifier like `npm:hono@5.0.3`. */
export interface Import {
  from: string;
  to: string;
  typesOnly: boolean;
  dynamic: boolean;
}

/** The folders of `lib/`. Each imports only from itself and from the rows below its own. */
const ROWS = [["storage"], ["serve", "hub"], ["keys", "models"], ["launch"], ["cost", "accounts"], [
  "modal",
  "terminal",
], ["base"]]
  .map((row) => row.map((folder) => `lib/${folder}/`));

/** The folders that each part of the product may import code from. The last entry that matches a file counts. */
const LAYERS: Record<string, string[]> = {
  "main.ts": ["commands/", "lib/"],
  "commands/": ["commands/", "lib/", "proxy/formats/", "templates/"],
  "commands/serve/local.ts": ["commands/", "lib/", "proxy/"],
  ...Object.fromEntries(
    ROWS.flatMap((row, index) =>
      row.map((folder) => [folder, [folder, ...ROWS.slice(index + 1).flat(), "proxy/formats/", "templates/"]])
    ),
  ),
  "lib/base/": ["lib/base/", "proxy/formats/", "deno.json"],
  "proxy/": ["proxy/"],
  "proxy/formats/": ["proxy/formats/"],
  "templates/": ["templates/", "lib/base/"],
};

/** Packages that are slow to load and easy to misuse: each has one home, and loads on demand. */
const CONFINED: Record<string, string> = {
  "npm:modal@": "lib/modal/",
  "npm:@clack/prompts@": "lib/terminal/prompts.ts",
};

/** Says why an import breaks the architecture, or returns `undefined` if it does not. */
export function importProblem({ from, to, typesOnly, dynamic }: Import): string | undefined {
  if (to.startsWith("jsr:") || /^https?:/.test(to)) return "dependencies come from npm";
  if (to.includes(":")) {
    const home = Object.entries(CONFINED).find(([name]) => to.startsWith(name))?.[1];
    if (home && !from.startsWith(home)) return `only ${home} may import it`;
    return home && !typesOnly && !dynamic ? "it must load on demand, with import()" : undefined;
  }
  if (typesOnly && to.startsWith("proxy/")) return undefined;
  const [layer = from, allowed = []] = Object.entries(LAYERS).findLast(([prefix]) => from.startsWith(prefix)) ?? [];
  return allowed.some((prefix) => to.startsWith(prefix)) ? undefined : `${layer} may import only ${allowed.join(", ")}`;
}

/** Finds the files that import themselves by way of others, types included. Each circle starts and ends in one file. */
export function circlesIn(imports: readonly Import[]): string[][] {
  const targets = Map.groupBy(imports, ({ from }) => from);
  const finished = new Set<string>();
  const circles: string[][] = [];
  function visit(file: string, path: string[]): void {
    if (path.includes(file)) return void circles.push([...path.slice(path.indexOf(file)), file]);
    if (finished.has(file)) return;
    for (const { to } of targets.get(file) ?? []) visit(to, [...path, file]);
    finished.add(file);
  }
  for (const file of targets.keys()) visit(file, []);
  return circles;
}

/** Says why a file may not use the terminal as it does, or returns `undefined` if it may. */
export function printingProblem(path: string, source: string): string | undefined {
  if (!/^(lib|commands)\//.test(path) || path.startsWith("lib/terminal/")) return undefined;
  const [use] = source.match(/(?<!["'`\\].*)\b(console\.\w+|Deno\.(stdout|stderr|exit))\b/) ?? [];
  return use && `uses ${use}; only lib/terminal/ prints, and only main.ts exits`;
}
