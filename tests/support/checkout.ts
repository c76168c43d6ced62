import { dirname, join } from "node:path";
import { ROOT } from "./cli.ts";

/** Runs a program as `user` to its end, and throws with its output unless it succeeds. */
export async function succeed(user, command, options = {}) {
  const result = await user.spawn(command, { stdin: "", ...options }).finished;
  if (result.code === 0) return result;
  throw new Error(`${command.join(" ")} exited with ${result.code}\n${result.stdout}${result.stderr}`);
}

/** Copies what a fresh clone would hold, with changes not yet committed, into the user's home. Returns its path. */
export async function copyCheckout(user, name = "checkout") {
  const copy = join(user.home, name);
  const args = ["ls-files", "-z", "--cached", "--others", "--exclude-standard"];
  const { stdout } = await new Deno.Command("git", { args, cwd: ROOT, stderr: "inherit" }).output();
  for (const path of new TextDecoder().decode(stdout).split("\0").filter(Boolean)) {
    if (!await Deno.stat(join(ROOT, path)).catch(() => null)) continue;
    await Deno.mkdir(dirname(join(copy, path)), { recursive: true });
    await Deno.copyFile(join(ROOT, path), join(copy, path));
  }
  return copy;
}
