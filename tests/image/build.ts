/** Builds an image without Docker: its own `RUN` lines, in an empty environment of the same Python. */
import assert from "node:assert/strict";
import { join } from "node:path";
import { RUNTIME_VERSION } from "../../lib/modal/mounts.ts";
import { PYTHON } from "../../lib/serve/deploy/image.ts";
import { testPython } from "../support/python.ts";

/** What leads to this machine's package index. */
const INHERITED = /^(PIP_|UV_|SSL_CERT_|(HTTPS?|NO)_PROXY$|REQUESTS_CA_BUNDLE$)/i;

/** The shell commands of a layer. */
export const commandsOf = (layer) =>
  layer.join("\n").replaceAll("\\\n", " ").split("\n").filter((line) => line.startsWith("RUN "))
    .map((line) => line.slice("RUN ".length));

/** An empty Python in a scratch folder, which is removed with the result. It sees no GPU, like Modal's builder. */
export async function cleanPython() {
  const python = `python${PYTHON.version}`;
  const root = await Deno.makeTempDir({ prefix: "mgpux-image-" });
  const [home, bin] = [join(root, "root"), join(root, "python", "bin")];
  const remove = () => Deno.remove(root, { recursive: true });
  const made = await output(new Deno.Command("sh", { args: ["-c", `${python} -m venv python`], cwd: root }));
  if (made.code !== 0) {
    await remove();
    assert.fail(`This suite needs ${python} on the PATH:\n${made.log}`);
  }
  await Deno.mkdir(home);

  const inherited = Object.fromEntries(Object.entries(Deno.env.toObject()).filter(([name]) => INHERITED.test(name)));
  const own = { HOME: home, TMPDIR: root, PATH: `${bin}:/usr/bin:/bin`, CUDA_VISIBLE_DEVICES: "" };
  function run(command, variables = {}) {
    const env = { ...inherited, ...own, ...variables };
    return output(new Deno.Command("sh", { args: ["-c", command], cwd: home, clearEnv: true, env }));
  }
  async function ok(command, variables) {
    const { code, stdout, log } = await run(command, variables);
    assert.equal(code, 0, `${command.slice(0, 200)}\n${log.slice(-4000)}`);
    return stdout.trim();
  }
  return { root, bin, run, ok, [Symbol.asyncDispose]: remove };
}

/** Adds Modal's runtime and what it needs. As on Modal, the image's own packages come first. */
export async function mountRuntime({ root, ok }) {
  const uv = join((await testPython()).bin, "uv");
  await ok(`'${uv}' pip install --python python --no-cache --target '${root}/pkg' modal==${RUNTIME_VERSION}`);
  const packages = await ok("python -c 'import site; print(site.getsitepackages()[0])'");
  await Deno.writeTextFile(join(packages, "zz_modal.pth"), `${root}/pkg\n`);
}

async function output(command) {
  const { code, ...streams } = await command.output();
  const [stdout, stderr] = [streams.stdout, streams.stderr].map((bytes) => new TextDecoder().decode(bytes));
  return { code, stdout, log: stdout + stderr };
}
