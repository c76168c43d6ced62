import { basename, dirname, join } from "node:path";
import ignore, { type Ignore } from "ignore";
import { readText } from "../../base/files.ts";

/** In this order, so that `.mgpuxignore` can bring back what git leaves out. */
export const IGNORE_FILES: readonly string[] = [".gitignore", ".mgpuxignore"];

/** The ignore rules in force in one folder. As in git, those of a deeper folder overrule the rest. */
export class IgnoreRules {
  /** @param prefix The folder's path from the top of the repository: empty, or ending in a slash. */
  private constructor(private readonly matcher: Ignore, private readonly prefix: string) {}

  /** What the repository around `folder` says about it. A folder that is itself ignored starts afresh. */
  static async above(folder: string): Promise<IgnoreRules> {
    const none = new IgnoreRules(ignore({ ignorecase: false }), "");
    const names: string[] = [];
    let path = folder;
    for (; !await Deno.lstat(join(path, ".git")).catch(() => null); path = dirname(path)) {
      if (path === dirname(path)) return none;
      names.unshift(basename(path));
    }
    let rules = await none.with(join(path, ".git", "info"), ["exclude"]);
    for (const name of names) {
      rules = await rules.with(path, IGNORE_FILES);
      if (rules.ignores(`${name}/`)) return none;
      [rules, path] = [rules.inside(name), join(path, name)];
    }
    return rules;
  }

  /** These rules, and those of the named files that `folder` has. */
  async with(folder: string, files: readonly string[]): Promise<IgnoreRules> {
    const patterns: string[] = [];
    for (const path of files.map((name) => join(folder, name))) {
      if (!(await Deno.stat(path).catch(() => null))?.isFile) continue;
      const lines = (await readText(path) ?? "").split("\n").filter((line) => line.trim() && !line.startsWith("#"));
      for (const line of lines) patterns.push(this.fromTop(line));
    }
    if (patterns.length === 0) return this;
    return new IgnoreRules(ignore({ ignorecase: false }).add(this.matcher).add(patterns), this.prefix);
  }

  inside(name: string): IgnoreRules {
    return new IgnoreRules(this.matcher, `${this.prefix}${name}/`);
  }

  /** @param name An entry of this folder, with a slash after it if it is a folder. */
  ignores(name: string): boolean {
    return this.matcher.ignores(this.prefix + name);
  }

  /** Rewrites a pattern so that it means the same at the top of the repository. */
  private fromTop(line: string): string {
    if (!this.prefix) return line;
    const negation = line.startsWith("!") ? "!" : "";
    const pattern = line.slice(negation.length);
    const anchored = pattern.trimEnd().slice(0, -1).includes("/");
    const folder = this.prefix.replace(/[\\*?[]/g, "\\$&");
    return `${negation}/${folder}${anchored ? pattern.replace(/^\//, "") : `**/${pattern}`}`;
  }
}
