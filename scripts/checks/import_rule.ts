/** One import. `from` is a path from the project's root; `to` is such a path or a specifier like `npm:hono@5.0.3`. */
export interface Import {
  from: string;
  to: string;
  typesOnly: boolean;
  dynamic: boolean;
}

/** The folders that each part of the product may import code from. */
const LAYERS: Record<string, string[]> = {
  "main.ts": ["commands/", "lib/"],
  "commands/": ["commands/", "lib/", "proxy/formats/", "templates/"],
  "commands/serve/local.ts": ["commands/", "lib/", "proxy/"],
  "lib/": ["lib/", "proxy/formats/", "templates/", "deno.json"],
  "lib/plan/": ["lib/plan/", "lib/errors.ts", "lib/format.ts", "lib/suggest.ts", "proxy/formats/"],
  "proxy/": ["proxy/"],
  "proxy/formats/": ["proxy/formats/"],
  "templates/": ["templates/", "lib/errors.ts", "lib/store/files.ts"],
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

/** Says why a file may not use the terminal as it does, or returns `undefined` if it may. */
export function printingProblem(path: string, source: string): string | undefined {
  if (!/^(lib|commands)\//.test(path) || path.startsWith("lib/terminal/")) return undefined;
  const [use] = source.match(/(?<!["'`\\].*)\b(console\.\w+|Deno\.(stdout|stderr|exit))\b/) ?? [];
  return use && `uses ${use}; only lib/terminal/ prints, and only main.ts exits`;
}
