import { createHash } from "node:crypto";
import { basename, dirname, join } from "node:path";
import { CliError } from "../lib/base/errors.ts";
import { writeAtomic } from "../lib/base/files.ts";

// No bundle is minified: the minifier inlines a `using` variable that is read once, and so never disposes of it.
const BUNDLE_ARGS = ["bundle", "--quiet", "proxy/main.ts"];

/** The root of the checkout that this code runs from, if it does. No package holds `scripts/`. */
export async function findCheckout(): Promise<string | undefined> {
  const folder = import.meta.dirname;
  if (folder === undefined || basename(folder) !== "templates") return undefined;
  const root = dirname(folder);
  return await Deno.stat(join(root, "scripts")).then(() => root, () => undefined);
}

/** Every file in a subfolder of `templates/`, by its path from there. */
export async function readTemplates(root: string): Promise<Record<string, string>> {
  const templates: Record<string, string> = {};
  for (const name of await listFiles(join(root, "templates"))) {
    if (name.includes("/") && !name.startsWith("built/")) templates[name] = await read(root, `templates/${name}`);
  }
  return templates;
}

/**
 * Bundles the proxy, unless the last bundle was made from the same source. Processes that do so at once each
 * build their own, and replace the kept one whole.
 */
export async function buildProxy(root: string): Promise<string> {
  const path = join(root, "templates", "built", "proxy.js");
  const header = `// The m-gpux proxy, built from source ${await fingerprint(root)}.\n`;
  const kept = await Deno.readTextFile(path).catch(() => "");
  if (kept.startsWith(header)) return kept;

  const built = header + await bundle(root);
  // A read-only checkout still works: it builds each time.
  await writeAtomic(path, built).catch(() => {});
  return built;
}

/** The bundler labels each dependency with its path in Deno's cache, which differs from one machine to the next. */
export function withoutCachePaths(bundle: string): string {
  return bundle.replace(/^( *(?:\/\/ |"))[^"\n]*\/npm\/[^/"\n]+\/(?=(?:@[\w.-]+\/)?[\w.-]+\/\d+\.\d)/gm, "$1npm:");
}

/** The paths of the files below a folder, sorted and with forward slashes. Hidden files and caches are left out. */
export async function listFiles(folder: string): Promise<string[]> {
  const paths: string[] = [];
  for await (const { name, isDirectory } of Deno.readDir(folder)) {
    if (name.startsWith(".") || name === "__pycache__") continue;
    if (isDirectory) paths.push(...(await listFiles(join(folder, name))).map((path) => `${name}/${path}`));
    else paths.push(name);
  }
  return paths.sort();
}

async function fingerprint(root: string): Promise<string> {
  const sources = (await listFiles(join(root, "proxy"))).map((name) => `proxy/${name}`);
  const hash = createHash("sha256").update(`${Deno.version.deno} ${BUNDLE_ARGS.join(" ")}`);
  for (const name of ["deno.json", "deno.lock", ...sources]) hash.update(`\0${name}\0${await read(root, name)}`);
  return hash.digest("hex").slice(0, 16);
}

/** Only Deno itself runs a checkout, so here, and nowhere else, `Deno.execPath()` is `deno`. */
async function bundle(root: string): Promise<string> {
  const command = new Deno.Command(Deno.execPath(), { args: BUNDLE_ARGS, cwd: root, env: { NO_COLOR: "1" } });
  const { success, stdout, stderr } = await command.output();
  if (success) return withoutCachePaths(new TextDecoder().decode(stdout));
  throw new CliError(`Cannot build the proxy: ${new TextDecoder().decode(stderr).trim()}`, {
    nextStep: `The first build downloads esbuild from npm. To try it alone, run \`deno task build\` in ${root}.`,
  });
}

/** Git on Windows may check files out with CRLF, and the containers run Linux. */
async function read(root: string, name: string): Promise<string> {
  return (await Deno.readTextFile(join(root, name))).replaceAll("\r\n", "\n");
}
