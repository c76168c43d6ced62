import { join } from "node:path";
import { TEST_CACHE, testPython } from "./python.ts";

/** Writes files by path into a user's folder. */
export async function writeFiles(user, files) {
  for (const [path, content] of Object.entries(files)) await user.write(path, content);
}

/** Runs a shell command in a user's folder, as the project's author would, with the tests' uv on the PATH. */
export async function asAuthor(user, script) {
  const { bin, python } = await testPython();
  const env = { PATH: `${bin}:${user.env.PATH}`, UV_PYTHON: python, UV_CACHE_DIR: join(TEST_CACHE, "uv") };
  const { code, stdout, stderr } = await user.spawn(["sh", "-ec", script], { env, stdin: "" }).finished;
  if (code !== 0) throw new Error(`\`${script}\` exited with ${code}\n${stdout}${stderr}`);
}

/** A pyproject.toml. `rest` starts inside the `[project]` table. */
export function pyproject(name, dependencies, rest = "") {
  return `[project]\nname = "${name}"\nversion = "1"\ndependencies = ${JSON.stringify(dependencies)}\n${rest}\n`;
}

/** Writes `wheels/NAME-VERSION-py3-none-any.whl`, whose one module holds `code`. */
export async function writeWheel(user, name, version, code) {
  const info = `../wheel-${name}/${name}-${version}.dist-info`;
  await writeFiles(user, {
    [`../wheel-${name}/${name}.py`]: code,
    [`${info}/METADATA`]: `Metadata-Version: 2.1\nName: ${name}\nVersion: ${version}\n`,
    [`${info}/WHEEL`]: "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    [`${info}/RECORD`]: "",
  });
  await asAuthor(
    user,
    `mkdir -p wheels; python -m zipfile -c wheels/${name}-${version}-py3-none-any.whl ../wheel-${name}/*`,
  );
}
