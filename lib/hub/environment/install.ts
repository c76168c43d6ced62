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
  "uv pip install --no-config --quiet -c m-gpux-held.txt --excludes m-gpux-local.txt ipykernel ||",
  "  echo 'm-gpux: no Jupyter kernel fits these packages, so notebooks will not run. Add ipykernel to them to see why.'",
];

/** Installs what the folder's files ask for. */
export function projectInstaller(environment: Environment): Installer {
  const { resolver, files, requirements, locals } = environment.reading;
  const commands = resolver === "uv.lock" ? uvSync : resolver === "poetry" ? poetryInstall : listInstall;
  const forLater = locals.some(({ compiles }) => compiles) ? [BUILD_TOOLS] : [];
  const script = shellScript(environment, [...commands(environment), ...forLater, ...KERNEL]);
  return { ...files, ...lists(environment, requirements), [INSTALL_SCRIPT]: script };
}

/** Installs the plan's own packages. What they need never replaces a fork that the project has chosen. */
export function pipInstaller(environment: Environment): Installer {
  const { plan, pip, reading } = environment;
  const own = { ...environment, compiled: pip.flatMap((one) => compiledName(one, reading.builtWithTorch) ?? []) };
  const forks = reading.declared.filter(({ name, location }) => location && !pip.some((one) => one.name === name));
  const script = shellScript(own, pipInstall(own, []));
  return { ...lists(own, plan.pip, forks.map(({ name }) => name)), [INSTALL_SCRIPT]: script };
}

/** Makes the project's environment, as one shell command. */
export function creation({ plan, python, keepsImagePython, reading: { conda } }: Environment): string {
  const folder = '"$UV_PROJECT_ENVIRONMENT"';
  if (conda) {
    const specs = [...each("--channel", conda.channels), `python=${python.request}`, "pip", ...conda.packages];
    // The builder has no GPU, and conda would choose builds to match.
    const create = `CONDA_OVERRIDE_CUDA=12.9 micromamba create --yes --no-rc --prefix ${folder}`;
    return `${words(create, specs)} && micromamba clean --all --yes --quiet`;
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
  const install = `${ANY_VERSION} uv pip install --quiet --no-config --no-deps --no-sources`;
  const commands = [false, true].flatMap((compiles) => {
    const locals = reading.locals.filter((local) => local.installed && local.compiles === compiles);
    const options = [...compiles ? ["--no-build-isolation"] : [], ...locals.flatMap(({ path }) => ["-e", `./${path}`])];
    return locals.length > 0 ? [words(install, options)] : [];
  });
  return commands.length > 0 ? `unset PYTHONPATH UV_COMPILE_BYTECODE; ${commands.join(" && ")}` : undefined;
}

/** Like `uv sync` at home, this brings a lock that is out of date up to date, keeping what versions it can. */
function uvSync({ plan, reading, compiled }: Environment): string[] {
  const sync = words("uv sync --inexact --no-install-local", [
    ...each("--extra", plan.extras),
    ...each("--group", plan.groups),
  ]);
  const archives = reading.declared.flatMap(({ location = "" }) => location.startsWith("./") ? [location] : []);
  return [
    words(sync, each("--no-install-package", compiled)),
    ...compiled.length > 0 ? [BUILD_TOOLS, words(sync, each("--no-build-isolation-package", compiled))] : [],
    ...archives.length > 0 ? [words("uv pip install --no-deps", archives)] : [],
  ];
}

/** Poetry chooses the versions, and uv installs them. */
function poetryInstall(environment: Environment): string[] {
  const choice = [...each("--extras", environment.plan.extras), ...each("--with", environment.reading.groups)];
  return [
    "uv venv --quiet --no-config .poetry",
    `uv pip install --quiet --no-config --python .poetry ${POETRY}`,
    "export POETRY_VIRTUALENVS_CREATE=false",
    ".poetry/bin/poetry lock",
    words(".poetry/bin/poetry export --without-hashes --output m-gpux-poetry.txt", choice),
    "sed '/^-e file:/d' m-gpux-poetry.txt >> m-gpux-requirements.txt",
    "rm -r .poetry",
    ...pipInstall(environment, [LIKE_PIP]),
  ];
}

/** Resolves the lists, the script's header and the dependencies of the folder's packages together. */
function listInstall(environment: Environment): string[] {
  const { script, locals, requirements, extras, groups } = environment.reading;
  const read = (files: (string | undefined)[]): string[] => files.flatMap((file) => file ? ["-r", `./${file}`] : []);
  // Such a setup.py cannot even be asked for its dependencies until torch is there.
  const waiting = locals.filter(({ compiles, isListed }) => compiles && !isListed);
  const later = read(waiting.map(({ metadata }) => metadata));
  const first = [
    ...read([script, ...locals.filter((local) => !waiting.includes(local)).map(({ metadata }) => metadata)]),
    ...each("--group", groups),
    ...requirements.some((line) => line.startsWith("--extra-index-url")) ? [LIKE_PIP] : [],
    ...requirements.includes("--pre") ? ["--prerelease=allow"] : [],
  ];
  if (first.length + later.length + requirements.length === 0) return [];
  (later.length > 0 ? later : first).push(...each("--extra", extras));
  return pipInstall(environment, first, later);
}

/** Everything else goes in first, and then the same command builds what needs torch. `later` joins it for that. */
function pipInstall({ compiled, indexes }: Environment, options: string[], later: string[] = []): string[] {
  const files = "-r m-gpux-requirements.txt -c m-gpux-constraints.txt --excludes m-gpux-local.txt";
  const install = words(`uv pip install ${files}`, [...indexes, ...options]);
  if (compiled.length + later.length === 0) return [install];
  return [`${install} --excludes m-gpux-compiled.txt`, BUILD_TOOLS, words(`${install} --no-build-isolation`, later)];
}

function lists({ reading, compiled }: Environment, requirements: string[], kept: string[] = []): Installer {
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
    "m-gpux-local.txt": text([...reading.ownNames, ...kept]),
    ...compiled.length > 0 && { "m-gpux-compiled.txt": text(compiled) },
  };
}

function shellScript({ plan, compiled, reading }: Environment, lines: string[]): string {
  const capability = plan.gpu === NO_GPU ? undefined : findGpu(parseGpu(plan.gpu).type)?.capability;
  // The builder has no GPU for an extension to look at.
  const forGpu = compiled.length > 0
    ? ["FORCE_CUDA=1", "MAX_JOBS=4", `TORCH_CUDA_ARCH_LIST=${(capability ?? 8).toFixed(1)}+PTX`]
    : [];
  const versions = reading.locals.flatMap(({ name, metadata }) =>
    name && metadata ? [`SETUPTOOLS_SCM_PRETEND_VERSION_FOR_${name.toUpperCase().replace(/\W/g, "_")}=0.0.0`] : []
  );
  const exports = [...forGpu, ...versions, ...buildVariables(plan.vars)].map((text) => `export ${shellQuote(text)}`);
  return ["set -e", ...exports, ...lines, ""].join("\n");
}

function words(command: string, more: string[]): string {
  return [command, ...more.map(shellQuote)].join(" ");
}

function each(option: string, values: Iterable<string>): string[] {
  return [...values].map((value) => `${option}=${value}`);
}
