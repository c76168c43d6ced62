// What stays at home although a script may need it, and how to send it.

import { join, posix } from "node:path";
import { isCode, marksEnvironment } from "./exclusions.ts";
import { literal } from "./ignore_rules.ts";
import type { Scan } from "./scan.ts";

export interface LeftOut {
  /** A file, a folder with a slash after it, or a pattern such as `data/*.bin` for many files. */
  path: string;
  reason: "credential" | "ignored";
  bytes: number;
  /** Whether it has too many files to measure, so that `bytes` is only a part. */
  atLeast: boolean;
  /** The line of .mgpuxignore that would send it. */
  line: string;
}

const INPUT = new RegExp(
  `\\.(${
    [
      "csv|tsv|jsonl?|txt|xml|ya?ml|toml|ini|cfg|conf|parquet|arrow|feather|xlsx?|db|sqlite3?",
      "bin|dat|np[yz]|h5|hdf5|mat|nc|pkl|pickle|joblib|tfrecords?|pth?|ckpt|safetensors|gguf|onnx|model|vocab",
      "png|jpe?g|tiff?|webp|nii|dcm|ply|obj|wav|flac|mp[34]|avi|pdf|fa|fasta|pdb|zip|tar|t?gz|bz2|xz|zst",
    ].join("|")
  })$`,
  "i",
);
/** Folders that programs write and do not read. */
const OUTPUT =
  /^(\..*|.*\.egg-info|_?build|dist|target|site|htmlcov|te?mp|(lightning_)?logs?|wandb|mlruns|runs|out(puts?)?|results)$/i;
const MAX_MEASURED = 5000;
/** More files of one kind in a folder are named by a pattern. */
const MAX_ALIKE = 3;

/** The credentials, and then the ignored things that look like inputs, largest first. */
export function leftOutOf({ folder, credentials, ignored }: Scan): LeftOut[] {
  const entry = (reason: LeftOut["reason"], path: string, pattern: string, members = [path]): LeftOut => ({
    path,
    reason,
    ...measure(members.map((member) => join(folder, member))),
    line: `!/${pattern}`,
  });
  const groups = Map.groupBy(ignored.filter((path) => looksLikeInput(folder, path)), (path) => {
    const { dir, ext } = posix.parse(path);
    return path.endsWith("/") ? path : `${literal(dir && `${dir}/`)}*${literal(ext)}`;
  });
  const inputs = [...groups].flatMap(([pattern, paths]) =>
    paths.length > MAX_ALIKE
      ? [entry("ignored", pattern, pattern, paths)]
      : paths.map((path) => entry("ignored", path, literal(path) + (path.endsWith("/") ? "**" : "")))
  );
  return [
    ...credentials.map((path) => entry("credential", path, literal(path))),
    ...inputs.sort((a, b) => b.bytes - a.bytes),
  ];
}

function looksLikeInput(folder: string, path: string): boolean {
  const name = posix.basename(path);
  if (!path.endsWith("/")) return !name.startsWith(".") && (INPUT.test(name) || isCode(name));
  return !OUTPUT.test(name) && !namesIn(join(folder, path)).some(marksEnvironment);
}

function measure(paths: string[]): Pick<LeftOut, "bytes" | "atLeast"> {
  const queue = [...paths];
  let bytes = 0;
  for (const [index, path] of queue.entries()) {
    if (index >= MAX_MEASURED) return { bytes, atLeast: true };
    const info = look(path);
    if (!info?.isDirectory) bytes += info?.size ?? 0;
    else for (const name of namesIn(path)) queue.push(join(path, name));
  }
  return { bytes, atLeast: false };
}

// What cannot be read is measured as nothing.

function look(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.lstatSync(path);
  } catch {
    return undefined;
  }
}

function namesIn(folder: string): string[] {
  try {
    return Iterator.from(Deno.readDirSync(folder)).take(MAX_MEASURED).map(({ name }) => name).toArray();
  } catch {
    return [];
  }
}
