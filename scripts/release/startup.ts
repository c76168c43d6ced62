/** Two changes to the bundler's output, each of which takes milliseconds off the start of every command. */
import { join } from "node:path";

const EAGER_REQUIRE = /import\s*\{\s*createRequire as (__deno_internal_createRequire)\s*\}\s*from\s*"node:module";/;

/** Rewrites the modules of a bundle in place. What it does not recognise stays as it is, and is only slower. */
export async function tuneStartup(folder: string): Promise<void> {
  const modules = modulesOf(folder);
  for (const name of modules) {
    const source = await Deno.readTextFile(join(folder, name));
    await Deno.writeTextFile(join(folder, name), deferRequire(hideImports(source, modules)));
  }
}

/** The entry point and its parts. */
export function modulesOf(folder: string): string[] {
  const names = [...Deno.readDirSync(folder)].map(({ name }) => name);
  return names.filter((name) => name.endsWith(".js") && name !== "install.js").sort();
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
