// A script's own list of dependencies, in a comment that starts with `# /// script`.

import { join } from "node:path";
import { fileError } from "../../../base/files.ts";
import { Manifest } from "./manifest.ts";
import { addDependencies } from "./project.ts";
import { type Reading, unreadable } from "./reading.ts";
import { parseToml } from "./toml.ts";

const OPENING = "# /// script";
const SEARCHED_BYTES = 64 * 1024;

export async function hasHeader(reading: Reading, script: string): Promise<boolean> {
  return (await firstLines(reading, script)).includes(OPENING);
}

/** Returns false if the script has no header. */
export async function readHeader(reading: Reading, script: string): Promise<boolean> {
  const lines = await firstLines(reading, script);
  const start = lines.indexOf(OPENING);
  if (start < 0) return false;
  const end = lines.findIndex((line, index) => index > start && (line === "# ///" || !line.startsWith("#")));
  if (lines[end] !== "# ///") throw unreadable(script, 'its "# /// script" header does not end with a line "# ///"');

  // Empty lines stand for those above it, so that an error gives the script's own line number.
  const toml = lines.slice(start + 1, end).map((line) => line.replace(/^# ?/, ""));
  const { dependencies, "requires-python": range, tool } = parseToml("\n".repeat(start + 1) + toml.join("\n"), script);
  const manifest = new Manifest(script, { project: { dependencies }, tool });
  reading.script = script;
  reading.sources.add(script);
  reading.files[script] = ["/// script", ...toml, "///"].map((line) => `# ${line}`.trimEnd() + "\n").join("");
  if (typeof range === "string") reading.pythons.push({ file: script, range, isPin: false });
  await addDependencies(reading, manifest, manifest.requirements([], []));
  return true;
}

/** A script may be in any encoding that Python reads, and its header is plain ASCII in each. */
async function firstLines({ upload }: Reading, script: string): Promise<string[]> {
  const path = join(upload.folder, script);
  using file = await Deno.open(path).catch((error: unknown) => {
    throw fileError("read", path, error);
  });
  const bytes = new Uint8Array(SEARCHED_BYTES);
  const text = new TextDecoder().decode(bytes.subarray(0, await file.read(bytes) ?? 0));
  return text.split(/\r\n?|\n/).map((line) => line.trimEnd());
}
