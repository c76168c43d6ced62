/** Three changes to the bundler's output, each of which takes milliseconds off the start of every command. */
import { join } from "node:path";
import { run } from "./script.ts";

const EAGER_REQUIRE = /import\s*\{\s*createRequire as (__deno_internal_createRequire)\s*\}\s*from\s*"node:module";/;
/** The names, if any, and the chunk that they come from. */
const CHUNK_IMPORT = /^import (?:\{([^}]*)\} from )?"\.\/chunk-(\w+)\.js";$/gm;
/** What `--help` runs. Nearly every other command needs all that these import too. */
const FIRST_MODULES = /^(main|welcome-\w+)\.js$/;
const COMMON = "common.js";

/** Rewrites the modules of a bundle in place. What it does not recognise stays as it is, and is only slower. */
export async function tuneStartup(folder: string): Promise<void> {
  const modules = modulesOf(folder);
  await rewriteModules(folder, (source) => deferRequire(hideImports(source, modules)));
  await joinCommonChunks(folder);
}

/** The entry point and its parts. */
export function modulesOf(folder: string): string[] {
  const names = [...Deno.readDirSync(folder)].map(({ name }) => name);
  return names.filter((name) => name.endsWith(".js") && name !== "install.js").sort();
}

async function rewriteModules(folder: string, change: (source: string) => string): Promise<void> {
  for (const path of modulesOf(folder).map((name) => join(folder, name))) {
    await Deno.writeTextFile(path, change(await Deno.readTextFile(path)));
  }
}

/** Before it runs anything, Deno reads and hashes every module that a literal `import()` leads to. */
function hideImports(source: string, modules: string[]): string {
  return source.replace(
    /\bimport\("\.\/([\w.-]+)"\)/g,
    (call, name: string) => modules.includes(name) ? `import((0,"./${name}"))` : call,
  );
}

/** The bundler's helpers import `node:module`, which starts all of Node's emulation. Only CommonJS code needs it. */
function deferRequire(source: string): string {
  const create = 'globalThis.process.getBuiltinModule("node:module").createRequire(url)';
  return source.replace(EAGER_REQUIRE, `function $1(url){let require;return id=>(require??=${create})(id)}`);
}

/** The bundler leaves what every command loads in about 30 chunks, and Deno pays for each. This makes one of them. */
async function joinCommonChunks(folder: string): Promise<void> {
  const read = (name: string): string => Deno.readTextFileSync(join(folder, name));
  const first = modulesOf(folder).filter((name) => FIRST_MODULES.test(name)).map(read).join("\n");
  const chunks = [...new Set(Array.from(first.matchAll(CHUNK_IMPORT), ([, , chunk]) => chunk))];
  // Two chunks may export the same name, so each name gets its chunk's as an ending.
  const exports = chunks.map((chunk) => {
    const [, list] = /^export \{([^}]*)\};$/m.exec(read(`chunk-${chunk}.js`)) ?? [];
    return `export {${namesIn(list).map(([, name]) => `${name} as ${name}_${chunk}`)}} from "./chunk-${chunk}.js";`;
  });
  const common = join(folder, COMMON);
  await Deno.writeTextFile(common, exports.join("\n"));
  const joined = await run(Deno.execPath(), ["bundle", "--quiet", "--no-config", COMMON], { cwd: folder });
  await Deno.writeTextFile(common, joined);

  for (const chunk of chunks) await Deno.remove(join(folder, `chunk-${chunk}.js`));
  await rewriteModules(
    folder,
    (source) =>
      source.replace(CHUNK_IMPORT, (statement, list: string | undefined, chunk: string) => {
        const names = namesIn(list).map(([name, local]) => `${name}_${chunk} as ${local}`);
        return chunks.includes(chunk) ? `import {${names}} from "./${COMMON}";` : statement;
      }),
  );
}

/** Each `a` or `a as b` of an import or an export, as its name before and after. */
function namesIn(list = ""): [string, string][] {
  return Array.from(list.matchAll(/([\w$]+)(?: as ([\w$]+))?/g), ([, before = "", after = before]) => [before, after]);
}
