// The one line of the user's own SSH configuration that leads to ours.

import { Buffer } from "node:buffer";
import { join } from "node:path";
import { CliError } from "../../base/errors.ts";
import { readBytes, writeAtomic } from "../../base/files.ts";
import { pathValue, sshFiles } from "./openssh.ts";

const BOM = "\xef\xbb\xbf";

export interface Include {
  /** `~/.ssh/config`. */
  file: string;
  line: string;
  isThere: boolean;
}

export async function findInclude(userFolder: string, home: string): Promise<Include> {
  const file = join(userFolder, ".ssh", "config");
  const ours = pathValue(sshFiles(home).config);
  const spellings = [ours, ours.replace(pathValue(userFolder).slice(0, -1), '"~')].map((path) => path.slice(1, -1));
  // Under a Host or Match line, an Include applies to those hosts only.
  const text = Buffer.from((await readRaw(file)).replace(BOM, ""), "latin1").toString();
  const [top = ""] = text.split(/^\s*(?:host(?!\s+\*\s*$)|match)[\s=]/im);
  const included = [...top.matchAll(/^\s*include[\s=]+(.*)/gim)]
    .flatMap(([, paths = ""]) => [...paths.matchAll(/"((?:\\.|[^"])*)"|\S+/g)].map(([word, quoted]) => quoted ?? word));
  return { file, line: `Include ${ours}`, isThere: included.some((path) => spellings.includes(path)) };
}

/** Puts the line first. Every other byte stays, and so do the file's permissions and a link to it. */
export async function addInclude({ file, line }: Include): Promise<void> {
  const raw = await readRaw(file);
  const mode = (await Deno.stat(file).catch(() => undefined))?.mode;
  const start = raw.startsWith(BOM) ? BOM.length : 0;
  const added = Buffer.from(line + (raw.includes("\r\n") ? "\r\n" : "\n"));
  const old = Buffer.from(raw, "latin1");
  await writeAtomic(file, Buffer.concat([old.subarray(0, start), added, old.subarray(start)]));
  if (mode && Deno.build.os !== "windows") await Deno.chmod(file, mode & 0o777);
}

/** One character for each byte, whatever the encoding. */
async function readRaw(file: string): Promise<string> {
  const raw = Buffer.from(await readBytes(file) ?? []).toString("latin1");
  if (!raw.includes("\0")) return raw;
  throw new CliError(`Cannot read ${file}: it is saved as UTF-16, or is not text`, { nextStep: "Save it as UTF-8." });
}
