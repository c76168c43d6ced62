import { relative } from "node:path";
import { fileURLToPath } from "node:url";
import { circlesIn, type Import, importProblem, printingProblem } from "./import_rule.ts";

/** The part of `deno info --json` that we read. */
interface Graph {
  modules: {
    specifier: string;
    dependencies?: { code?: { specifier?: string }; type?: { specifier?: string }; isDynamic?: boolean }[];
  }[];
}

const ENTRY_POINTS = ["main.ts", "proxy/main.ts"];

/** Lists the imports that run the wrong way or in a circle, and the product's `files` that nothing imports. */
export async function architectureProblems(root: string, files: string[]): Promise<string[]> {
  const imports = (await Promise.all(ENTRY_POINTS.map((entry) => importsBelow(root, entry)))).flat();
  const used = new Set([...ENTRY_POINTS, ...imports.map(({ to }) => to)]);
  const problems = new Set<string>();
  for (const each of imports) {
    const problem = importProblem(each);
    if (problem) problems.add(`${each.from} imports ${each.to}: ${problem}`);
  }
  for (const circle of circlesIn(imports)) problems.add(`These import in a circle: ${circle.join(" → ")}`);
  for (const file of files) {
    const problem = used.has(file) ? printingProblem(file, await Deno.readTextFile(`${root}/${file}`)) : "is not used";
    if (problem) problems.add(`${file} ${problem}`);
  }
  return [...problems];
}

async function importsBelow(root: string, entry: string): Promise<Import[]> {
  const info = new Deno.Command(Deno.execPath(), { args: ["info", "--json", entry], cwd: root, stderr: "inherit" });
  const graph: Graph = JSON.parse(new TextDecoder().decode((await info.output()).stdout));
  const name = (specifier: string): string =>
    specifier.startsWith("file:") ? relative(root, fileURLToPath(specifier)).replaceAll("\\", "/") : specifier;
  return graph.modules.flatMap(({ specifier, dependencies = [] }) =>
    dependencies.map(({ code, type, isDynamic = false }) => ({
      from: name(specifier),
      to: name(code?.specifier ?? type?.specifier ?? ""),
      typesOnly: !code,
      dynamic: isDynamic,
    }))
  );
}
