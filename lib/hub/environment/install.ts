// The shell scripts that install a project's packages. Names and versions reach uv in files, which no shell reads.

import { shellQuote } from "../../base/quoting.ts";
import { findGpu, parseGpu } from "../../cost/gpus.ts";
import { NO_GPU } from "../plan/values.ts";
import { TOOLS } from "./base.ts";
import type { Environment } from "./environment.ts";
import type { Content } from "./read/reading.ts";
import { parseRequirement } from "./requirement.ts";
import { compiledName } from "./torch.ts";
import { buildVariables } from "./variables.ts";

/** Files by path. `INSTALL_SCRIPT` is among them, and is run from their folder. */
export type Installer = Record<string, Content>;

export const INSTALL_SCRIPT = "m-gpux-install.sh";
const POETRY = "poetry==2.5.3 poetry-plugin-export==1.10.1";
/** As pip does, this takes the best version from all of a list's indexes. */
const LIKE_PIP = "--index-strategy=unsafe-best-match";
/** What extensions expect to find beside torch. Older ones import `pkg_resources`, which later setuptools lack. */
const BUILD_TOOLS = "uv pip install torch numpy ninja packaging psutil wheel 'setuptools<81'";
/** Without its git history, a package that takes its version from there cannot be built. */
const ANY_VERSION =
  "SETUPTOOLS_SCM_PRETEND_VERSION=0.0.0 PDM_BUILD_SCM_VERSION=0.0.0 POETRY_DYNAMIC_VERSIONING_BYPASS=0.0.0 UV_DYNAMIC_VERSIONING_BYPASS=0.0.0";
/** Last, and held to what is installed, so that it changes no version of the project's. */
const KERNEL = [
  "uv pip list --quiet --format=freeze > m-gpux-held.txt",
  "uv pip install --no-config --quiet -c m-gpux-held.txt ipykernel ||",
  "  echo 'm-gpux: no Jupyter kernel fits these packages, so notebooks will not run. Add ipykernel to them to see why.'",
];

/** Installs what the folder's files ask for. */
export function projectInstaller(environment: Environment): Installer {
  const { plan, reading, compiled } = environment;
  const { resolver, script, locals } = reading;
  const extras = [...reading.extras].map((name) => `--extra=${name}`);
  const groups = [...reading.groups];
  const files: Installer = { ...reading.files, ...lists(environment, reading.requirements) };
  const lines: string[] = [];

  if (resolver === "uv.lock") {
    const sync = words("uv sync --inexact --no-install-local", [
      ...extras.filter((option) => plan.extras.includes(option.slice("--extra=".length))),
      ...plan.groups.map((name) => `--group=${name}`),
    ]);
    const archives = Object.keys(files).filter((path) => path.endsWith(".whl")).map((path) => `./${path}`);
    lines.push(words(sync, compiled.map((name) => `--no-install-package=${name}`)));
    if (archives.length > 0) lines.push(words("uv pip install --no-deps", archives));
    if (compiled.length > 0) {
      lines.push(
        BUILD_TOOLS,
        words(sync, compiled.map((name) => `--no-build-isolation-package=${name}`)),
      );
    }
  } else if (resolver === "poetry") {
    lines.push(
      `uv venv --quiet --no-config .poetry && uv pip install --quiet --no-config --python .poetry ${POETRY}`,
      "export POETRY_VIRTUALENVS_CREATE=false",
      ".poetry/bin/poetry lock",
      words(".poetry/bin/poetry export --without-hashes --output m-gpux-poetry.txt", [
        ...plan.extras.map((name) => `--extras=${name}`),
        ...groups.map((name) => `--with=${name}`),
      ]),
      "sed '/^-e file:/d' m-gpux-poetry.txt >> m-gpux-requirements.txt && rm -r .poetry",
      ...pipInstall(environment, [LIKE_PIP]),
    );
  } else {
    const from = (later: boolean): string[] =>
      locals.flatMap(({ metadata, compiles }) =>
        metadata && later === (compiles && !metadata.endsWith(".toml")) ? ["-r", `./${metadata}`] : []
      );
    const options = [
      ...script ? ["-r", `./${script}`] : [],
      ...from(false),
      ...groups.map((name) => `--group=${name}`),
    ];
    if (reading.requirements.some((line) => line.startsWith("--extra-index-url"))) options.push(LIKE_PIP);
    if (reading.requirements.includes("--pre")) options.push("--prerelease=allow");
    const isEmpty = options.length + from(true).length + reading.requirements.length === 0;
    const [first, second] = from(true).length > 0
      ? [options, [...from(true), ...extras]]
      : [[...options, ...extras], []];
    if (!isEmpty) lines.push(...pipInstall(environment, first, second));
  }
  if (compiled.length === 0 && locals.some(({ compiles }) => compiles)) lines.push(BUILD_TOOLS);
  return { ...files, [INSTALL_SCRIPT]: scriptOf(environment, [...lines, ...KERNEL]) };
}

/** Installs the plan's own packages. */
export function pipInstaller(environment: Environment): Installer {
  const { plan, pip, reading } = environment;
  const compiled = pip.flatMap((each) => compiledName(each, reading.builtWithTorch) ?? []);
  const own = { ...environment, compiled };
  return { ...lists(own, plan.pip), [INSTALL_SCRIPT]: scriptOf(own, pipInstall(own, [])) };
}

/** Makes the project's environment, as one shell command. */
export function creation({ plan, python, keepsImagePython, reading: { conda } }: Environment): string {
  const folder = '"$UV_PROJECT_ENVIRONMENT"';
  if (conda) {
    const channels = conda.channels.map((channel) => `--channel=${channel}`);
    // The builder has no GPU, and conda would choose builds to match.
    const create = `CONDA_OVERRIDE_CUDA=12.9 micromamba create --yes --no-rc --prefix ${folder}`;
    return `${
      words(create, [...channels, `python=${python.request}`, "pip", ...conda.packages])
    } && micromamba clean --all --yes --quiet`;
  }
  const fresh = `uv venv --seed --python ${python.request} ${folder}`;
  // Such a plan had these in the same environment as its own packages.
  if (!plan.project) return `${fresh} && uv pip install ${TOOLS.join(" ")}`;
  if (!keepsImagePython) return fresh;
  // A Python with no pip is the system's, and not meant for packages.
  const forward =
    `printf '#!/bin/sh\\nexec %s "$@"\\n' "$(command -v python3)" > "$UV_PYTHON" && chmod +x "$UV_PYTHON"`;
  return `if python3 -m pip --version; then mkdir -p ${folder}/bin && ${forward}; else ${fresh}; fi`;
}

/** The shell command that installs the folder's own packages, once the folder is there. Undefined if it has none. */
export function editableInstall({ reading }: Environment): string | undefined {
  const commands = [false, true].flatMap((compiles) => {
    const paths = reading.locals.filter((local) => local.installed && local.compiles === compiles).map(({ path }) =>
      path
    );
    const install = `${ANY_VERSION} uv pip install --quiet --no-config --no-deps --no-sources${
      compiles ? " --no-build-isolation" : ""
    }`;
    return paths.length > 0 ? [words(install, paths.flatMap((path) => ["-e", `./${path}`]))] : [];
  });
  return commands.length > 0 ? `unset PYTHONPATH UV_COMPILE_BYTECODE; ${commands.join(" && ")}` : undefined;
}

/** Everything else goes in first, and then the same command builds what needs torch. `later` joins it for that. */
function pipInstall({ compiled, indexes }: Environment, options: string[], later: string[] = []): string[] {
  const files = "-r m-gpux-requirements.txt -c m-gpux-constraints.txt --excludes m-gpux-local.txt";
  const install = words(`uv pip install ${files}`, [...indexes, ...options]);
  if (compiled.length + later.length === 0) return [install];
  return [`${install} --excludes m-gpux-compiled.txt`, BUILD_TOOLS, words(`${install} --no-build-isolation`, later)];
}

function lists({ reading, compiled }: Environment, requirements: string[]): Installer {
  // uv can hold back only what has a name.
  const named = requirements.filter((line) => line !== "--pre").map((line) => {
    const requirement = parseRequirement(line);
    const name = requirement?.location && line.startsWith(requirement.location) &&
      compiledName(requirement, reading.builtWithTorch);
    return name ? `${name} @ ${line}` : line;
  });
  const text = (lines: string[]): string => ["# Written by m-gpux", ...lines, ""].join("\n");
  return {
    "m-gpux-requirements.txt": text(named),
    "m-gpux-constraints.txt": text(reading.constraints),
    // Whoever asks for one of these names, it is never fetched.
    "m-gpux-local.txt": text(reading.locals.flatMap(({ name }) => name ?? [])),
    ...compiled.length > 0 && { "m-gpux-compiled.txt": text(compiled) },
  };
}

function scriptOf({ plan, compiled, reading }: Environment, lines: string[]): string {
  const capability = plan.gpu === NO_GPU ? undefined : findGpu(parseGpu(plan.gpu).type)?.capability;
  // The builder has no GPU for an extension to look at.
  const forGpu = compiled.length > 0
    ? ["FORCE_CUDA=1", "MAX_JOBS=4", `TORCH_CUDA_ARCH_LIST=${(capability ?? 8).toFixed(1)}+PTX`]
    : [];
  const versions = reading.locals.flatMap(({ name, metadata }) =>
    name && metadata ? [`SETUPTOOLS_SCM_PRETEND_VERSION_FOR_${name.toUpperCase().replace(/\W/g, "_")}=0.0.0`] : []
  );
  const exports = [...forGpu, ...versions, ...buildVariables(plan.vars)].map((each) => `export ${shellQuote(each)}`);
  return ["set -e", ...exports, ...lines, ""].join("\n");
}

function words(command: string, more: string[]): string {
  return [command, ...more.map(shellQuote)].join(" ");
}
