import { join } from "node:path";
import { shellQuote } from "../../../lib/base/quoting.ts";
import { readKeys, usableKey } from "../../../lib/keys/key_file.ts";
import { appNameOf } from "../../../lib/launch/names.ts";
import { exportFiles, RUNNER_FILE } from "../../../lib/serve/deploy/export.ts";
import type { ServePlan } from "../../../lib/serve/plan/plan.ts";
import type { Context } from "../../context.ts";
import { writeExportFiles } from "../../shared/export.ts";

/** Writes what `modal deploy` needs into a folder. */
export async function writeExport(ctx: Context, plan: ServePlan, target: string, summary: string[]): Promise<void> {
  const keys = await readKeys(ctx.home);
  const paths = await writeExportFiles(ctx, target, await exportFiles(plan, keys));
  ctx.io.result({ app: appNameOf(plan.name), url: null, plan, files: paths }, () => paths.join("\n"));
  ctx.io.note(["", ...summary].join("\n"));
  ctx.io.success(`Deploy it with \`modal deploy ${shellQuote(join(target, RUNNER_FILE))}\`.`);
  if (!usableKey(keys)) ctx.io.warn("You have no API key yet. After deploying, run `m-gpux serve keys create`.");
}
