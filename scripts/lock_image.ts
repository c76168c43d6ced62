/** Pins every package of the engine's image to the newest version that fits: `deno task lock:image`. */
import { join } from "node:path";
import { RUNTIME_VERSION } from "../lib/modal/mounts.ts";
import { PACKAGES, PYTHON } from "../lib/serve/deploy/image.ts";
import { LOCKED_PACKAGES } from "../lib/serve/deploy/image_lock.ts";

const ROOT = join(import.meta.dirname ?? ".", "..");
const LOCK_FILE = join(ROOT, "lib", "serve", "deploy", "image_lock.ts");
/** The base image is Ubuntu 24.04, whose C library is 2.39. */
const TARGET = ["--python-version", PYTHON.version, "--python-platform", "x86_64-manylinux_2_39"];

/**
 * The pins for `PACKAGES`, within `constraints`. Modal's runtime imports the image's packages before its own, so it has
 * a say in their versions. It is not among them, since Modal mounts it.
 */
export async function resolveImage(constraints: string[] = []): Promise<string[]> {
  return await resolve(PACKAGES, await resolve([...PACKAGES, `modal==${RUNTIME_VERSION}`], constraints));
}

async function resolve(requirements: string[], constraints: string[]): Promise<string[]> {
  const folder = await Deno.makeTempDir();
  try {
    const [wanted, allowed] = [join(folder, "requirements.in"), join(folder, "constraints.txt")];
    await Deno.writeTextFile(wanted, requirements.join("\n"));
    await Deno.writeTextFile(allowed, constraints.join("\n"));
    const flags = [...TARGET, "--only-binary", ":all:", "--no-annotate", "--no-header", "--quiet"];
    const pins = (await uv("pip", "compile", ...flags, "--constraint", allowed, wanted)).trim().split("\n");
    // The pins go into a shell command, and an address would tie the image to one index.
    const odd = pins.find((pin) => !/^[\w.-]+==[\w.]+$/.test(pin));
    if (odd !== undefined) throw new Error(`Cannot lock "${odd}": it is not a name with a version`);
    return pins;
  } finally {
    await Deno.remove(folder, { recursive: true });
  }
}

/** uv is in the tests' Python environment, which that module makes when it is run. */
async function uv(...words: string[]): Promise<string> {
  const args = ["run", "-A", "tests/support/python.ts", "-m", "uv", ...words];
  const { success, stdout, stderr } = await new Deno.Command(Deno.execPath(), { args, cwd: ROOT }).output();
  if (!success) throw new Error(`Cannot resolve the image's packages:\n${new TextDecoder().decode(stderr)}`);
  return new TextDecoder().decode(stdout);
}

if (import.meta.main) {
  const pins = await resolveImage();
  const header = "/** Every Python package of the engine's image. `deno task lock:image` writes this file. */";
  const entries = pins.map((pin) => `  "${pin}",\n`).join("");
  await Deno.writeTextFile(LOCK_FILE, `${header}\nexport const LOCKED_PACKAGES: string[] = [\n${entries}];\n`);
  const changed = pins.filter((pin) => !LOCKED_PACKAGES.includes(pin)).length;
  console.log(`Locked ${pins.length} packages, ${changed} of them anew. Try them with \`deno task test:image\`.`);
}
