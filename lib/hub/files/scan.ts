import { join, sep } from "node:path";
import { setImmediate } from "node:timers/promises";
import { CliError, messageOf } from "../../base/errors.ts";
import { fileError } from "../../base/files.ts";
import { formatCount } from "../../base/format.ts";
import { holdsPrivateKey, isCredentialPlace } from "./credentials.ts";
import { isPrivate, isRebuilt, marksEnvironment } from "./exclusions.ts";
import { IGNORE_FILES, IgnoreRules, repositoryOf } from "./ignore_rules.ts";
import { parentsOf } from "./landing.ts";

/** Half of what a volume can hold, which leaves room for its folders and for outputs. */
export const MAX_FILES = 250_000;

export interface LocalFile {
  /** From the folder, with forward slashes. */
  path: string;
  size: number;
  modifiedMs: number;
  executable: boolean;
  /** Whether .mgpuxignore names it, so that it travels even if it is a credential. */
  asked: boolean;
}

/** Something that the user may expect to be copied, and why it is not. */
export interface Skipped {
  path: string;
  reason: string;
}

/** The paths of folders end in a slash. */
export interface Scan {
  folder: string;
  files: LocalFile[];
  bytes: number;
  /** Folders that belong on the volume, although no file takes them there. */
  emptyFolders: string[];
  skipped: Skipped[];
  credentials: string[];
  /** What .gitignore alone has left out. */
  ignored: string[];
  warnings: string[];
}

/** What holds in a folder because of those above it. */
interface Within {
  rules: IgnoreRules;
  /** Only what git tracks is taken from a cache or a virtual environment. */
  rebuilt?: boolean;
  /** In a folder of credentials: whether .mgpuxignore has asked for all of it. */
  secrets?: "held" | "asked";
}

export interface ScanOptions {
  maxFiles?: number;
  /** Opens no file, and so lists private keys too. Whoever sends the files must take them out with `withoutKeys`. */
  quick?: boolean;
}

/** Lists the files of a folder that belong on its volume. Links are never followed. */
export async function scanFolder(folder: string, { maxFiles = MAX_FILES, quick }: ScanOptions = {}): Promise<Scan> {
  const scanner = new Scanner(folder, maxFiles);
  if (await repositoryOf(folder) !== undefined) await scanner.askGit("");
  await scanner.visit("", { rules: await IgnoreRules.above(folder) });
  const { scan } = scanner;
  const files = quick ? scan.files : withoutKeys(scan, scan.files);
  return { ...scan, files, bytes: files.reduce((sum, { size }) => sum + size, 0) };
}

/** Those of `files` that hold no private key. The others join the scan's credentials. */
export function withoutKeys({ folder, credentials }: Scan, files: LocalFile[]): LocalFile[] {
  const { keys = [], others = [] } = Object.groupBy(
    files,
    ({ path, size, asked }) => !asked && holdsPrivateKey(join(folder, path), size) ? "keys" : "others",
  );
  for (const { path } of keys) credentials.push(path);
  return others;
}

class Scanner {
  readonly scan: Scan;
  /** What git tracks, and the folders that hold it. Git may spell an accent otherwise than the disk does. */
  private readonly tracked = new Set<string>();

  constructor(private readonly folder: string, private readonly maxFiles: number) {
    const lists = { files: [], emptyFolders: [], skipped: [], credentials: [], ignored: [], warnings: [] };
    this.scan = { folder, bytes: 0, ...lists };
  }

  async askGit(prefix: string): Promise<void> {
    // That setting could make git run a program of the repository's choosing.
    const args = ["-c", "core.fsmonitor=false", "ls-files", "-z"];
    try {
      const git = await new Deno.Command("git", { args, cwd: join(this.folder, prefix), stdin: "null" }).output();
      if (!git.success) throw new Error(new TextDecoder().decode(git.stderr).split("\n")[0]);
      for (const name of new TextDecoder().decode(git.stdout).split("\0").filter(Boolean)) {
        const path = (prefix + name).normalize();
        for (const each of [path, ...parentsOf(path)]) this.tracked.add(each);
      }
    } catch (error) {
      const cause = error instanceof Deno.errors.NotFound ? "it is not installed" : messageOf(error);
      this.scan.warnings.push(`Cannot ask git what it tracks (${cause}), so all that .gitignore lists is left out.`);
    }
  }

  async visit(prefix: string, above: Within): Promise<void> {
    // The disk is read with blocking calls, which are far quicker. Between folders, the remote listing can arrive.
    await setImmediate();
    const { files, emptyFolders } = this.scan;
    const entries = this.read(prefix);
    if (!entries) return;
    const has = (wanted: string): boolean => entries.some(({ name }) => name === wanted);
    const rebuilt = above.rebuilt || (prefix !== "" && entries.some(({ name }) => marksEnvironment(name)));
    if (prefix && !rebuilt && has(".git")) await this.askGit(prefix);
    const within = {
      ...above,
      rebuilt,
      rules: await above.rules.with(join(this.folder, prefix), IGNORE_FILES.filter(has)),
    };

    const before = files.length + emptyFolders.length;
    for (const entry of entries) {
      const inner = this.take(prefix, entry, within);
      if (inner) await this.visit(`${prefix}${entry.name}/`, inner);
      if (files.length > this.maxFiles) throw tooMany(this.folder, this.maxFiles);
    }
    if (prefix && !rebuilt && !above.secrets && files.length + emptyFolders.length === before) {
      emptyFolders.push(prefix);
    }
  }

  /** Files an entry under the right list. For a folder to be visited, returns what holds in it. */
  private take(prefix: string, { name, isDirectory }: Deno.DirEntry, within: Within): Within | undefined {
    const { rules } = within;
    const path = prefix + name;
    const slash = isDirectory ? "/" : "";
    const verdict = rules.judge(name + slash);
    const rebuilt = within.rebuilt || isRebuilt(name);
    if (isPrivate(name) || verdict === "unwanted" || (rebuilt && !this.tracks(path))) return;

    // A virtual environment is often called `.env`.
    if (isDirectory && isCredentialPlace(path) && this.read(`${path}/`)?.some(({ name }) => marksEnvironment(name))) {
      return;
    }
    const asked = within.secrets === "asked" || rules.asksFor(name + slash);
    const secret = within.secrets !== undefined || isCredentialPlace(path);
    const leadsInto = isDirectory && rules.leadsInto(name);
    if (secret && !asked && !leadsInto) return void this.scan.credentials.push(path + slash);
    if (verdict === "ignored" && !leadsInto && !this.tracks(path)) {
      const isEmpty = isDirectory && this.read(`${path}/`)?.length === 0;
      return void (isEmpty ? this.scan.emptyFolders : this.scan.ignored).push(path + slash);
    }
    if (!isDirectory) return void this.addFile(path, asked);
    return { rules: rules.inside(name), rebuilt, ...secret && { secrets: asked ? "asked" : "held" } };
  }

  private tracks(path: string): boolean {
    return this.tracked.has(path.normalize());
  }

  private read(prefix: string): Deno.DirEntry[] | undefined {
    try {
      return [...Deno.readDirSync(join(this.folder, prefix))].sort((a, b) => a.name < b.name ? -1 : 1);
    } catch (error) {
      if (!prefix) throw fileError("read", this.folder, error);
      this.scan.skipped.push({ path: prefix, reason: "it cannot be read" });
    }
  }

  private addFile(path: string, asked: boolean): void {
    const { scan } = this;
    let info: Deno.FileInfo;
    try {
      info = Deno.lstatSync(this.folder + sep + path);
    } catch {
      return void scan.skipped.push({ path, reason: "it cannot be read, or its name is not UTF-8" });
    }
    if (!info.isFile) {
      return void scan.skipped.push({ path, reason: info.isSymlink ? "it is a link" : "it is not a regular file" });
    }
    // Windows has no such bit, and a script that cannot be run is the greater harm.
    const executable = Deno.build.os === "windows" || ((info.mode ?? 0) & 0o100) !== 0;
    scan.files.push({ path, size: info.size, modifiedMs: info.mtime?.getTime() ?? 0, executable, asked });
  }
}

function tooMany(folder: string, maxFiles: number): CliError {
  return new CliError(`Cannot upload ${folder}: it has more than ${formatCount(maxFiles)} files`, {
    nextStep: "List what the GPU does not need in .mgpuxignore, or pack the data into archives.",
  });
}
