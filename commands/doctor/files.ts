import { access, constants } from "node:fs/promises";
import { chooseAccount } from "../../lib/accounts/profile_choice.ts";
import { modalConfigPath, type Profile, readProfiles } from "../../lib/accounts/profiles.ts";
import { TOKEN_VARIABLES } from "../../lib/accounts/variables.ts";
import { plural } from "../../lib/base/format.ts";
import { readBudgets } from "../../lib/cost/budgets.ts";
import { keyFilePath, readKeys, statusOf } from "../../lib/keys/key_file.ts";
import type { Context } from "../framework/mod.ts";
import { type Finding, ok, problem, problemFrom, warning } from "./finding.ts";
import { pathForShell } from "./privacy.ts";

const OPEN_TO_OTHERS = 0o077;

/** Whether commands can choose an account. `profiles` is missing if the file cannot be read. */
export async function checkConfig({ flags }: Context): Promise<{ profiles?: Profile[]; findings: Finding[] }> {
  let profiles: Profile[] | undefined;
  try {
    profiles = await readProfiles();
    const { account, notice } = chooseAccount(profiles, flags.profile);
    const chosen = account.name === TOKEN_VARIABLES ? `the token in ${TOKEN_VARIABLES}` : `"${account.name}"`;
    const findings = [ok("config", `${plural(profiles.length, "profile")} in ${modalConfigPath()}; using ${chosen}`)];
    if (notice) findings.push(warning("config", notice, "If you did not mean that, unset it in your shell's profile."));
    return { profiles, findings };
  } catch (error) {
    return { profiles, findings: [problemFrom("config", error)] };
  }
}

export function checkStores(ctx: Context): Promise<Finding[]> {
  return Promise.all([
    describeKeys(ctx).catch((error) => problemFrom("keys", error)),
    describeBudgets(ctx).catch((error) => problemFrom("budgets", error)),
  ]);
}

/** The files that hold secrets must be the user's alone, and our folder must take new files. */
export async function checkPermissions(ctx: Context): Promise<Finding[]> {
  if (Deno.build.os === "windows") return [ok("permissions", "Not checked: Windows has no file modes")];
  try {
    const findings = [
      await checkPrivate(modalConfigPath(), "your Modal tokens"),
      await checkPrivate(keyFilePath(ctx.home), "your API keys"),
      await checkWritable(ctx.home),
    ].filter((finding) => finding !== undefined);
    return findings.length > 0 ? findings : [ok("permissions", "No file with a secret is open to other users")];
  } catch (error) {
    return [problemFrom("permissions", error)];
  }
}

async function describeKeys({ home }: Context): Promise<Finding> {
  const keys = await readKeys(home);
  if (keys.length === 0) return ok("keys", "No API keys yet; serving a model makes the first");
  const working = keys.filter((key) => statusOf(key) === "active").length;
  const message = `${working} of ${plural(keys.length, "API key")} in ${keyFilePath(home)} can be used`;
  return working > 0 ? ok("keys", message) : warning("keys", message, "Make one with `m-gpux serve keys create`.");
}

async function describeBudgets({ home }: Context): Promise<Finding> {
  return ok("budgets", `${plural((await readBudgets(home)).size, "budget")} set`);
}

async function checkPrivate(path: string, contents: string): Promise<Finding | undefined> {
  const { mode, isFile } = await Deno.stat(path).catch(() => ({ mode: null, isFile: false }));
  if (!isFile || !mode || (mode & OPEN_TO_OTHERS) === 0) return undefined;
  return problem(
    "permissions",
    `${path} holds ${contents} and is open to other users (mode ${(mode & 0o777).toString(8)})`,
    `Run \`chmod 600 ${pathForShell(path)}\`.`,
  );
}

async function checkWritable(folder: string): Promise<Finding | undefined> {
  const info = await Deno.stat(folder).catch(() => undefined);
  if (!info) return undefined;
  if (!info.isDirectory) return problem("permissions", `${folder} is not a folder`, "Move it away, or set MGPUX_HOME.");
  if (await access(folder, constants.W_OK | constants.X_OK).then(() => true, () => false)) return undefined;
  const fix = `If it is yours, run \`chmod u+rwx ${pathForShell(folder)}\`. If not, set MGPUX_HOME to one that is.`;
  return problem("permissions", `You cannot write to ${folder}`, fix);
}
