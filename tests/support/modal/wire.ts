import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { TEST_CACHE } from "../python.ts";

/**
 * Modal's two gRPC services, with the codecs of their messages.
 *
 * The SDK bundles them without exporting them, so they are cut out of the installed package. They cover every call
 * that Modal's Python client makes here, and they spell fields as `lib/modal/` does.
 */
export const { ModalClientDefinition, TaskCommandRouterDefinition } = await import(await cutOutDefinitions());

// Only a Server's runtime makes this call, which the SDK does not know. Its messages are empty.
const { methods } = ModalClientDefinition;
methods.containerServerLifecycleReady ??= { ...methods.containerHello, name: "ContainerServerLifecycleReady" };

async function cutOutDefinitions() {
  const sdk = fileURLToPath(import.meta.resolve("modal"));
  const module = join(TEST_CACHE, `modal-wire-${(await Deno.stat(sdk)).size}.js`);
  if (!await Deno.stat(module).catch(() => null)) {
    const sections = (await Deno.readTextFile(sdk)).split(/^(?=\/\/ (?:src|proto|node_modules)\/)/m);
    const generated = sections.filter((section) => !section.startsWith("// src/")).join("");
    const draft = `${module}.${crypto.randomUUID()}`;
    await Deno.mkdir(TEST_CACHE, { recursive: true });
    await Deno.writeTextFile(draft, `${generated}\nexport { ModalClientDefinition, TaskCommandRouterDefinition };\n`);
    await Deno.rename(draft, module);
  }
  return pathToFileURL(module).href;
}
