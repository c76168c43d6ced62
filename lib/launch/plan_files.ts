import { join } from "node:path";
import { usageError } from "../base/errors.ts";
import { readText, writeAtomic } from "../base/files.ts";
import { expandPath } from "../base/paths.ts";
import type { PlanFormat } from "./plan_format.ts";

const MAX_PLAN_BYTES = 64 * 1024;

/** A bare name is a preset in `MGPUX_HOME/plans`; anything else is a path. */
export function planPath(home: string, nameOrPath: string): string {
  return /[\\/]|\.toml$/i.test(nameOrPath) ? expandPath(nameOrPath) : join(home, "plans", `${nameOrPath}.toml`);
}

export function planExists(path: string): Promise<boolean> {
  return Deno.stat(path).then(({ isDirectory }) => !isDirectory, () => false);
}

/** Reads what `--plan` names: a file if there is one, otherwise a saved preset. */
export async function loadPlan<Plan>(home: string, nameOrPath: string, format: PlanFormat<Plan>): Promise<Plan> {
  const path = await planExists(nameOrPath) ? nameOrPath : planPath(home, nameOrPath);
  const text = await readText(path, MAX_PLAN_BYTES);
  if (text !== undefined) return format.parse(text, path);
  throw usageError(
    `Cannot find the plan "${nameOrPath}": there is no file ${path}`,
    "Check the name, or make a plan with `--dry-run > plan.toml`.",
  );
}

export function savePlan(path: string, text: string): Promise<void> {
  return writeAtomic(path, text);
}
