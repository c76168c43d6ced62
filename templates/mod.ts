/**
 * What is sent into containers. A checkout reads the real files. A bundle, binary or package has no source on disk,
 * and reads the module that `deno task build` writes: JSR refuses text imports, so the files are strings in it.
 *
 * @module
 */
import { CliError } from "../lib/base/errors.ts";
import { buildProxy, findCheckout, readTemplates } from "./checkout.ts";

/** What `built/embedded.js` exports. */
export interface Embedded {
  templates: Record<string, string>;
  proxy: string;
}

/** The text of a file under `templates/`, such as `serve/mgpux_shim.py`. */
export async function readTemplate(name: string): Promise<string> {
  const templates = await allTemplates();
  const text = Object.hasOwn(templates, name) ? templates[name] : undefined;
  if (text === undefined) throw new Error(`There is no template "${name}"`);
  return text;
}

/** The text of every file below a folder of `templates/`, by its path from that folder. */
export async function readTemplateFolder(folder: string): Promise<Record<string, string>> {
  const inside = Object.entries(await allTemplates()).filter(([name]) => name.startsWith(`${folder}/`));
  return Object.fromEntries(inside.map(([name, text]) => [name.slice(folder.length + 1), text]));
}

/** The proxy as one JavaScript file with no dependencies, to be run as `deno run -A proxy.js CONFIG.json`. */
export async function proxyBundle(): Promise<string> {
  const checkout = await findCheckout();
  return checkout ? await buildProxy(checkout) : (await embedded()).proxy;
}

async function allTemplates(): Promise<Record<string, string>> {
  const checkout = await findCheckout();
  return checkout ? await readTemplates(checkout) : (await embedded()).templates;
}

async function embedded(): Promise<Embedded> {
  try {
    // @ts-ignore: a fresh clone has not built it yet.
    return await import("./built/embedded.js");
  } catch (cause) {
    throw new CliError("Cannot find the proxy and templates: this copy of m-gpux was packaged without them", {
      cause,
      nextStep: "Install it again. To package it yourself, run `deno task build` first.",
    });
  }
}
