import { createHash } from "node:crypto";
import { join } from "node:path";

/** Where test environments are kept between runs. */
export const TEST_CACHE = Deno.env.get("MGPUX_TEST_CACHE") ?? join(import.meta.dirname, "..", "..", ".cache");

const digest = (text) => createHash("sha256").update(text).digest("hex").slice(0, 16);

/**
 * The tools that the default suite tests against: Modal's own client and runtime, and JupyterLab. The folder is named
 * after the requirements, so that checkouts which share a cache never install over each other's versions.
 */
export function testPython() {
  const requirements = Deno.readTextFileSync(join(import.meta.dirname, "requirements.txt"));
  return pythonEnvironment(`python-${digest(requirements)}`, [requirements.trim().split(/\s+/)]);
}

/**
 * A virtual environment, made on first need by one `pip install` for each list of arguments in `installs`.
 * Other `installs` under the same name add to it. Returns `{ root, bin, python }`.
 */
export async function pythonEnvironment(name, installs) {
  const root = join(TEST_CACHE, name);
  const environment = { root, bin: join(root, "bin"), python: join(root, "bin", "python") };
  const stamp = join(root, `ready-${digest(JSON.stringify(installs))}`);

  await Deno.mkdir(TEST_CACHE, { recursive: true });
  using lock = await Deno.open(`${root}.lock`, { create: true, write: true });
  await lock.lock(true);
  if (await Deno.stat(stamp).catch(() => null)) return environment;

  console.error(`Setting up the Python environment "${name}" (once)`);
  await run("python3", ["-m", "venv", root]);
  for (const args of installs) await run(environment.python, ["-m", "pip", "install", "--quiet", ...args]);
  await Deno.writeTextFile(stamp, "");
  return environment;
}

async function run(command, args) {
  const { success, stdout, stderr } = await new Deno.Command(command, { args }).output();
  if (success) return;
  const log = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes)).join("").slice(-4000);
  throw new Error(`Cannot set up Python for the tests: \`${command} ${args.join(" ")}\` failed\n${log}`);
}

// Run as a program, this is the tests' `python`.
if (import.meta.main) {
  const { python } = await testPython();
  Deno.exit((await new Deno.Command(python, { args: Deno.args }).spawn().status).code);
}
