import { join } from "node:path";
import { run } from "./script.ts";

/** The part of `deno info --json` that we read. */
interface Graph {
  modules: { npmPackage?: string }[];
  npmPackages: Record<string, Package>;
}

interface Package {
  name: string;
  version: string;
  dependencies: string[];
  localPath?: string;
}

/** The licence of each npm package that the entry points depend on. Most must go with every copy of their code. */
export async function thirdPartyLicences(entryPoints: string[]): Promise<string> {
  const notices = new Set<string>();
  for (const entry of entryPoints) {
    const graph: Graph = JSON.parse(await run(Deno.execPath(), ["info", "--json", entry]));
    for (const each of reachable(graph)) notices.add(await noticeOf(each));
  }
  return [...notices].filter(Boolean).sort().join(`\n${"-".repeat(80)}\n\n`);
}

function reachable({ modules, npmPackages }: Graph): Package[] {
  const ids = new Set(modules.flatMap(({ npmPackage }) => npmPackage ?? []));
  for (const id of ids) for (const dependency of npmPackages[id]?.dependencies ?? []) ids.add(dependency);
  return [...ids].flatMap((id) => npmPackages[id] ?? []);
}

/** Empty for an optional package that is for another platform, and so was never downloaded. */
async function noticeOf({ name, version, localPath = "" }: Package): Promise<string> {
  const manifest = await Deno.readTextFile(join(localPath, "package.json")).catch(() => undefined);
  if (manifest === undefined) return "";
  const files = [...Deno.readDirSync(localPath)].filter((file) =>
    file.isFile && /^(licen[cs]e|notice)/i.test(file.name)
  );
  const texts = files.map((file) => file.name).sort().map((file) =>
    Deno.readTextFileSync(join(localPath, file)).trim()
  );
  return [`${name} ${version} (${JSON.parse(manifest).license ?? "see below"})`, ...texts].join("\n\n") + "\n";
}
