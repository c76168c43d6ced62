// The environment's side of a launch: what the summary says of it, and the secret variables that go with it.

import { relative, sep } from "node:path";
import { usageError } from "../../../lib/base/errors.ts";
import { formatCount, listSome, plural } from "../../../lib/base/format.ts";
import { expandPath } from "../../../lib/base/paths.ts";
import type { EnvironmentReport } from "../../../lib/hub/environment/report.ts";
import { OFFERED_TOKENS, readDotenv, type Variables } from "../../../lib/hub/environment/variables.ts";
import type { Scan } from "../../../lib/hub/files/scan.ts";
import type { Context } from "../../context.ts";
import type { LaunchOptions } from "../flags.ts";

const NAMED_PACKAGES = 12;

export function environmentLines(report: EnvironmentReport, secrets: Variables): string[] {
  const { image, python, pythonFrom, read, packages, packagesFrom, conda, apt, editable, ignored } = report;
  const line = (label: string, items: string[]): string[] => {
    const more = items.length > NAMED_PACKAGES ? ` and ${formatCount(items.length - NAMED_PACKAGES)} more` : "";
    return items.length > 0 ? [`${label}: ${items.slice(0, NAMED_PACKAGES).join(", ")}${more}.`] : [];
  };
  return [
    `Python: ${python ?? "the image's own"}${pythonFrom ? `, for ${pythonFrom}` : ""}. Image: ${image}.`,
    ...read.length > 0 ? line("Read", read) : ["No list of packages is read. To install a package, add --pip PACKAGE."],
    ...line("Packages", [...packagesFrom.map((file) => `those of ${file}`), ...packages]),
    ...line("From conda", conda),
    ...line("From apt", apt),
    ...line("Installed editable", editable.map((path) => path === "." ? "this project" : path)),
    ...ignored.length > 0 ? [`Ignored:${listSome(ignored.map(({ path, reason }) => `${path} (${reason})`))}`] : [],
    ...line(`${plural(Object.keys(secrets).length, "variable")} sent as a secret`, Object.keys(secrets)),
  ];
}

/** What `--dotenv` names. */
export async function dotenvVariables(
  ctx: Context,
  { dotenv, export: target }: LaunchOptions,
  scan: Scan,
): Promise<Variables> {
  if (dotenv.length > 0 && target !== undefined) {
    throw usageError(
      "Cannot export --dotenv: an export holds no secrets",
      "Make a Modal secret of it, and pass --secret NAME.",
    );
  }
  const variables: Variables = {};
  for (const path of dotenv.map(expandPath)) {
    Object.assign(variables, await readDotenv(path));
    const inner = relative(scan.folder, await Deno.realPath(path).catch(() => path)).replaceAll(sep, "/");
    if (scan.files.some((file) => file.path === inner)) {
      ctx.io.warn(`${inner} is also uploaded as a plain file. Add it to .mgpuxignore to keep it off the volume.`);
    }
  }
  return variables;
}

/** Asks about each token that this computer has and the session lacks. Only a typed yes sends one: `--yes` does not. */
export async function offerTokens(ctx: Context, present: Variables): Promise<Variables> {
  const accepted: Variables = {};
  for (const name of OFFERED_TOKENS) {
    const value = Deno.env.get(name)?.trim();
    if (!value || name in present) continue;
    if (await ctx.prompt.confirm(`Send this computer's ${name} to the session, as a secret?`)) accepted[name] = value;
  }
  return accepted;
}
