/** The files of a release. Their names hold no version, so that `releases/latest/download/NAME` finds them. */
import { createHash } from "node:crypto";
import { join } from "node:path";
import { CliError, usageError } from "../../lib/base/errors.ts";

export const TARGETS = [
  "x86_64-unknown-linux-gnu",
  "aarch64-unknown-linux-gnu",
  "x86_64-apple-darwin",
  "aarch64-apple-darwin",
  "x86_64-pc-windows-msvc",
] as const;

export type Target = typeof TARGETS[number];

/** The bundle, for a machine that has Deno and no binary of ours. */
export const PACKAGE_ARCHIVE = "m-gpux-deno.tar.gz";
export const CHECKSUMS = "SHA256SUMS";

export function parseTarget(text: string): Target {
  const target = TARGETS.find((each) => each === text);
  if (target) return target;
  throw usageError(`"${text}" is not a target`, `Use one of ${TARGETS.join(", ")}.`);
}

export function executableName(target: Target): string {
  return target.includes("windows") ? "m-gpux.exe" : "m-gpux";
}

export function archiveName(target: Target): string {
  return `m-gpux-${target}.${target.includes("windows") ? "zip" : "tar.gz"}`;
}

/** Checks an `OWNER/NAME` on GitHub. One that passes is safe to put in a shell script or in Ruby. */
export function parseRepository(text: string): string {
  if (/^[\w-]{1,39}\/[\w.-]{1,100}$/.test(text)) return text;
  throw usageError(`"${text.slice(0, 150)}" is not a GitHub repository`, "Write it as OWNER/NAME.");
}

/** Lists every file of `folder` in the form that `sha256sum --check` reads. */
export async function writeChecksums(folder: string): Promise<void> {
  const names = [...Deno.readDirSync(folder)].map(({ name }) => name).filter((name) => name !== CHECKSUMS);
  let list = "";
  for (const name of names.sort()) {
    list += `${createHash("sha256").update(await Deno.readFile(join(folder, name))).digest("hex")}  ${name}\n`;
  }
  await Deno.writeTextFile(join(folder, CHECKSUMS), list);
}

/** The checksum of each file, by name. */
export function parseChecksums(text: string): Map<string, string> {
  const checksums = new Map<string, string>();
  for (const [index, line] of text.split("\n").entries()) {
    if (!line.trim()) continue;
    const [, sha256, name] = line.trim().match(/^([0-9a-f]{64})\s+\*?(\S+)$/i) ?? [];
    if (!sha256 || !name || checksums.has(name)) {
      throw new CliError(`Cannot read the checksums: line ${index + 1} is not a SHA-256 and the name of a new file`, {
        nextStep: `Use the ${CHECKSUMS} that \`deno task compile\` writes.`,
      });
    }
    checksums.set(name, sha256.toLowerCase());
  }
  return checksums;
}
