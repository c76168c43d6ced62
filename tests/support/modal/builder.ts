import { existsSync } from "node:fs";
import { join } from "node:path";
import { TOOLS_FOLDER } from "../../../lib/hub/session/paths.ts";
import { TEST_CACHE, testPython } from "../python.ts";

const PASSED_ON = /^(SSL_CERT_\w+|\w+_CA_BUNDLE|GIT_SSL_CAINFO|\w+_proxy|UV_(DEFAULT_INDEX|PYTHON_INSTALL_MIRROR))$/i;
const PUBLIC_IMAGE = /^(python:3\.1\d-slim-bookworm|nvidia\/cuda:[\d.]+-devel-ubuntu\d\d\.04)$/;
/** Every place that a step writes to. One that is missing here would be written to on this machine. */
const WRITTEN_TO = /(?<![\w.-])\/(opt\/m-gpux|etc\/profile\.d|run\/sshd)/g;
const MICROMAMBA_IMAGE = /^mambaorg\/micromamba:[\d.]+$/;

/**
 * Makes the stand-in really run each step of an image, and its sandboxes use the result, one sandbox at a time.
 *
 * That needs no privileges. What it writes goes to a scratch folder, this machine stands for the base image, and apt only
 * works out what it would install. Downloads are cached and nothing is compiled to bytecode, which only saves time.
 *
 * @param registry More base images: by name, a folder of the programs that each has on its PATH.
 */
export async function buildForReal(modal, registry = {}) {
  const root = join(modal.root, "builder");
  const opt = join(root, "opt");
  const bin = join(root, "bin");
  const moved = (text) => text.replace(WRITTEN_TO, (path) => root + path);
  const { bin: testBin } = await testPython();
  for (const folder of [opt, bin, join(root, "etc/profile.d"), join(TEST_CACHE, "apt", "partial")]) {
    await Deno.mkdir(folder, { recursive: true });
  }
  await linkPythons(bin);
  await Deno.writeTextFile(join(bin, "apt-get"), aptScript(root), { mode: 0o755 });

  /** Layers differ in all but the tools, which take long to copy, and which every image installs alike. */
  const toolSteps = new Set();
  let current;
  async function checkOut(image) {
    if (image && image === current) return;
    await sh(`find "$1" -mindepth 1 -maxdepth 1 ! -name "*-tools" -exec rm -rf {} +`, opt);
    if (image) await sh(`cp -al "$1"/. "$2"`, image.real.snapshot, opt);
  }

  async function step(image, env, command) {
    const [, instruction, rest] = command.match(/^(\w+) (.*)$/s);
    const words = rest.split(" ");
    if (instruction === "FROM" && rest !== "base") {
      if (!PUBLIC_IMAGE.test(rest) && !registry[rest]) throw new Error(`reading manifest of ${rest}: manifest unknown`);
      env.PATH = [join(opt, "programs"), registry[rest], bin, "/usr/bin:/bin"].filter(Boolean).join(":");
    } else if (instruction === "ENV") {
      for (const [name, value] of words.map((word) => word.split("="))) {
        env[name] = moved(value).replace("$PATH", env.PATH);
      }
      delete env.UV_NO_CACHE;
      delete env.UV_COMPILE_BYTECODE;
    } else if (instruction === "COPY" && words[0].startsWith("--from=")) {
      const program = await programOf(words[0].slice("--from=".length), testBin);
      await sh('mkdir -p "$1" && ln -s "$2" "$1"', join(opt, "programs"), program);
    } else if (instruction === "COPY") {
      const context = join(root, `context-${image.id}`);
      await modal.writeMount(modal.all("mo").find(({ id }) => id === image.definition.contextMountId), context);
      await sh('cp -r "$1" "$2"', join(context, words[0]), moved(words[1]));
    } else if (instruction === "RUN" && !toolSteps.has(rest)) {
      const options = { args: ["-c", `exec 2>&1; ${moved(rest)}`], env, clearEnv: true, cwd: root, stdout: "piped" };
      const child = new Deno.Command("/bin/sh", options).spawn();
      for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) image.logs.push(text);
      const { code } = await child.status;
      if (code !== 0) throw new Error(`The build command exited with code ${code}`);
      if (rest.includes(TOOLS_FOLDER)) toolSteps.add(rest);
    }
  }

  modal.on("imageBuild", async (image) => {
    const env = { ...image.base?.real.env ?? startingEnv(root) };
    await checkOut(image.base);
    current = undefined;
    try {
      for (const command of image.definition.dockerfileCommands) await step(image, env, command);
    } catch (error) {
      return void (image.result = { status: 2, exception: error.message });
    }
    const snapshot = join(root, image.id);
    await sh(
      `mkdir "$2" && find "$1" -mindepth 1 -maxdepth 1 ! -name "*-tools" -exec cp -al -t "$2" {} +`,
      opt,
      snapshot,
    );
    current = image;
    image.real = {
      env,
      snapshot,
      async applyTo(container) {
        await checkOut(image);
        current = undefined;
        for (const { name } of Deno.readDirSync(opt)) container.mount(`/opt/${name}`, join(opt, name));
        const { HOME: _, PATH, ...variables } = env;
        Object.assign(container.env, variables);
        container.path = PATH;
      },
    };
  });
}

function startingEnv(root) {
  return {
    ...Object.fromEntries(Object.entries(Deno.env.toObject()).filter(([name]) => PASSED_ON.test(name))),
    HOME: join(root, "home"),
    LANG: "C.UTF-8",
    UV_CACHE_DIR: Deno.env.get("UV_CACHE_DIR") ?? join(TEST_CACHE, "uv"),
    UV_PYTHON_INSTALL_DIR: join(TEST_CACHE, "uv-pythons"),
    MAMBA_ROOT_PREFIX: join(TEST_CACHE, "micromamba"),
  };
}

/** The program that a `COPY --from` takes out of a registry image. */
async function programOf(image, testBin) {
  if (MICROMAMBA_IMAGE.test(image)) {
    return await sh("command -v micromamba || { echo 'install micromamba' >&2; exit 1; }");
  }
  const uv = join(testBin, "uv");
  const version = (await sh('"$1" --version', uv)).split(" ")[1];
  if (image !== `ghcr.io/astral-sh/uv:${version}`) throw new Error(`The tests have uv ${version}, and not ${image}`);
  return uv;
}

/** Pythons that pyenv has save uv from downloading them. */
async function linkPythons(bin) {
  const versions = join(Deno.env.get("PYENV_ROOT") ?? join(Deno.env.get("HOME"), ".pyenv"), "versions");
  for (const { name } of existsSync(versions) ? Deno.readDirSync(versions) : []) {
    const program = `python${name.match(/^3\.1\d/)?.[0]}`;
    const source = join(versions, name, "bin", program);
    if (existsSync(source) && !existsSync(join(bin, program))) await Deno.symlink(source, join(bin, program));
  }
}

/** The real apt, with lists of its own that are fetched once. */
function aptScript(root) {
  const apt = `/usr/bin/apt-get -o Dir::State::Lists='${join(TEST_CACHE, "apt")}' -o Dir::Cache='${root}' ` +
    "-o Dir::State::status=/dev/null -o APT::Sandbox::User=root";
  const fetched = `'${root}/apt-fetched'`;
  return `#!/bin/sh
if [ "$1" != update ]; then exec ${apt} --simulate -qq "$@" > '${root}/apt.log'; fi
[ -e ${fetched} ] || { ${apt} -qq update && touch ${fetched}; }
`;
}

async function sh(script, ...args) {
  const { success, stdout, stderr } = await new Deno.Command("sh", { args: ["-c", script, "sh", ...args] }).output();
  if (!success) throw new Error(`\`${script}\` failed: ${new TextDecoder().decode(stderr)}`);
  return new TextDecoder().decode(stdout).trim();
}
