import { join } from "node:path";
import { usageError } from "../../../lib/errors.ts";
import { exportFiles, RUNNER_FILE } from "../../../lib/modal/serve/export.ts";
import { appNameOf } from "../../../lib/plan/serve/names.ts";
import type { ServePlan } from "../../../lib/plan/serve/plan.ts";
import { readBytes, writeAtomic } from "../../../lib/store/files.ts";
import { readKeys, usableKey } from "../../../lib/store/keys.ts";
import { expandPath } from "../../../lib/store/paths.ts";
import { shellQuote } from "../../../lib/terminal/text.ts";
import type { Context } from "../../context.ts";

/** No file of an export is larger. */
const MAX_FILE_BYTES = 8 * 2 ** 20;

/** Writes what `modal deploy` needs into a folder. It asks before replacing a file that holds something else. */
export async function writeExport(ctx: Context, plan: ServePlan, target: string, summary: string[]): Promise<void> {
  if (!target.trim()) throw usageError("--export needs a folder", "Write it as --export ./llm-api.");
  const folder = expandPath(target);
  const keys = await readKeys(ctx.home);
  const files = Object.entries(await exportFiles(plan, keys));

  const changed: string[] = [];
  for (const [name, text] of files) {
    const present = await readBytes(join(folder, name), MAX_FILE_BYTES);
    if (present && new TextDecoder().decode(present) !== text) changed.push(name);
  }
  if (changed.length > 0) await ctx.prompt.confirmOrThrow(`Replace ${changed.join(", ")} in ${folder}?`);
  for (const [name, text] of files) await writeAtomic(join(folder, name), text);

  const paths = files.map(([name]) => join(folder, name));
  ctx.io.result({ app: appNameOf(plan.name), url: null, plan, files: paths }, () => paths.join("\n"));
  ctx.io.note(["", ...summary].join("\n"));
  ctx.io.success(`Deploy it with \`modal deploy ${shellQuote(join(target, RUNNER_FILE))}\`.`);
  if (!usableKey(keys)) ctx.io.warn("You have no API key yet. After deploying, run `m-gpux serve keys create`.");
}
