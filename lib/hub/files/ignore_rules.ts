import { basename, dirname, join } from "node:path";
import ignore, { type Ignore } from "ignore";
import { readText } from "../../base/files.ts";
import { isFile } from "./landing.ts";

export const OWN_IGNORE_FILE = ".mgpuxignore";
/** In this order, so that ours can bring back what git leaves out. */
export const IGNORE_FILES: readonly string[] = [".gitignore", OWN_IGNORE_FILE];

/** `unwanted` is the word of our own file, which is final. What git merely has `ignored` may be tracked even so. */
export type Verdict = "wanted" | "unwanted" | "ignored";

interface Patterns {
  /** Of both kinds of file. */
  all?: Ignore;
  own?: Ignore;
  /** Those of our `!` lines that end in a name, and not in a wildcard. */
  names?: Ignore;
  /** The paths of all our `!` lines, without their escapes. */
  asked: string[];
}

/** The ignore rules in force in one folder. As in git, those of a deeper folder overrule the rest. */
export class IgnoreRules {
  /** @param prefix The folder's path from the top of the repository: empty, or ending in a slash. */
  private constructor(private readonly patterns: Patterns, private readonly prefix: string) {}

  /** What the repository around `folder` says about it. A folder that is itself ignored starts afresh. */
  static async above(folder: string): Promise<IgnoreRules> {
    const none = new IgnoreRules({ asked: [] }, "");
    const top = await repositoryOf(folder);
    if (top === undefined) return none;
    const names: string[] = [];
    for (let path = folder; path !== top; path = dirname(path)) names.unshift(basename(path));
    let [rules, path] = [await none.with(join(top, ".git", "info"), ["exclude"]), top];
    for (const name of names) {
      rules = await rules.with(path, IGNORE_FILES);
      if (rules.judge(`${name}/`) !== "wanted") return none;
      [rules, path] = [rules.inside(name), join(path, name)];
    }
    return rules;
  }

  /** These rules, and those of the named files that `folder` has. */
  async with(folder: string, files: readonly string[]): Promise<IgnoreRules> {
    let { all, own, names, asked } = this.patterns;
    for (const name of files) {
      const path = join(folder, name);
      if (!isFile(path)) continue;
      const lines = (await readText(path) ?? "").split("\n").filter((line) => line.trim() && !line.startsWith("#"))
        .map((line) => this.fromTop(line));
      all = extend(all, lines);
      if (name !== OWN_IGNORE_FILE) continue;
      own = extend(own, lines);
      const negations = lines.filter((line) => line.startsWith("!"));
      names = extend(names, negations.filter((line) => !/[*?[][^/]*\/?\s*$/.test(line.replace(/\\./g, "x"))));
      asked = [...asked, ...negations.map((line) => line.trimEnd().replace(/^!\/?|\/$|\\(.)/g, "$1"))];
    }
    return new IgnoreRules({ all, own, names, asked }, this.prefix);
  }

  inside(name: string): IgnoreRules {
    return new IgnoreRules(this.patterns, `${this.prefix}${name}/`);
  }

  /** @param name An entry of this folder, with a slash after it if it is a folder. */
  judge(name: string): Verdict {
    const own = this.patterns.own?.test(this.prefix + name);
    if (own?.ignored) return "unwanted";
    return own?.unignored || !this.patterns.all?.ignores(this.prefix + name) ? "wanted" : "ignored";
  }

  /** Whether one of our `!` lines leads into this folder. Unlike git's, they reach into one that is ignored. */
  leadsInto(name: string): boolean {
    return this.patterns.asked.some((line) => line.startsWith(`${this.prefix}${name}/`));
  }

  /** Whether one of our `!` lines spells out this entry's name, and does not merely match it, as `!*.json` would. */
  asksFor(name: string): boolean {
    return this.patterns.names?.test(this.prefix + name).unignored ?? false;
  }

  /** Rewrites a pattern so that it means the same at the top of the repository. */
  private fromTop(line: string): string {
    if (!this.prefix) return line;
    const negation = line.startsWith("!") ? "!" : "";
    const pattern = line.slice(negation.length);
    const anchored = pattern.trimEnd().slice(0, -1).includes("/");
    return `${negation}/${literal(this.prefix)}${anchored ? pattern.replace(/^\//, "") : `**/${pattern}`}`;
  }
}

/** The top folder of the git repository that holds `folder`, if one does. */
export async function repositoryOf(folder: string): Promise<string | undefined> {
  for (let path = folder;; path = dirname(path)) {
    if (await Deno.lstat(join(path, ".git")).catch(() => null)) return path;
    if (path === dirname(path)) return undefined;
  }
}

/** The pattern that matches only this path. */
export function literal(path: string): string {
  return path.replace(/[\\*?[]| $/g, "\\$&");
}

function extend(matcher: Ignore | undefined, lines: string[]): Ignore {
  return ignore({ ignorecase: false }).add(matcher ?? []).add(lines);
}
