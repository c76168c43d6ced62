// What a session's image will hold, from its plan and its folder. Nothing here touches the network.

import { usageError } from "../../base/errors.ts";
import type { HubPlan } from "../plan/plan.ts";
import { choosePython, type Python } from "./python.ts";
import { readFolder } from "./read/folder.ts";
import type { Reading, Upload } from "./read/reading.ts";
import { parseRequirement, type Requirement } from "./requirement.ts";
import { bringsTorch, compiledName, toolchainImage, wheelIndexes } from "./torch.ts";

export interface Environment {
  plan: HubPlan;
  reading: Reading;
  /** The registry image that it starts from. */
  image: string;
  python: Python;
  /** Whether `--image`'s own Python is kept, with its packages, if it has one. */
  keepsImagePython: boolean;
  /** The plan's own packages. */
  pip: Requirement[];
  /** Whether the current PyTorch is added, since nothing else names one. */
  addsTorch: boolean;
  /** Packages that are built after torch is installed. */
  compiled: string[];
  /** Options for uv that say where builds of PyTorch are. */
  indexes: string[];
  notices: string[];
}

/** @throws {CliError} For a file that cannot be read as what it is, or a choice that cannot work. */
export async function readEnvironment(
  upload: Upload,
  plan: HubPlan,
  script: string | undefined = scriptOf(plan),
): Promise<Environment> {
  const reading = await readFolder(upload, { ...plan, script });
  const pip = plan.pip.map((line) => parseRequirement(line) ?? { text: line, name: line, extras: [] });
  const wanted = [...reading.declared, ...pip];
  const pins = new Map([
    ...reading.locked,
    ...wanted.flatMap(({ name, version, marker }) => version && !marker ? [[name, version] as const] : []),
  ]);
  const keepsImagePython = plan.image !== undefined && plan.python === "auto" && !reading.resolver && !reading.conda;
  // A lock file has a version of each package for each Python.
  const python = choosePython(
    keepsImagePython ? [] : reading.pythons,
    reading.resolver || keepsImagePython ? new Map() : pins,
    plan.python === "auto" ? undefined : plan.python,
  );
  refuseUnreachable(wanted);

  const compiled = [...new Set(wanted.flatMap((each) => compiledName(each, reading.builtWithTorch) ?? []))];
  const compiledHere = reading.locals.filter(({ compiles, installed }) => compiles && installed);
  const compiles = compiled.length + compiledHere.length > 0;
  const indexes = wheelIndexes(reading.resolver === "uv.lock" ? pip : wanted, [
    ...reading.requirements,
    ...ownIndexes(reading),
  ]);
  // A plan without `project` gets the torch that it always got.
  const namesTorch = wanted.some(({ name }) => plan.project ? bringsTorch(name) : name === "torch") ||
    (reading.resolver && pins.has("torch"));
  return {
    plan,
    reading,
    image: plan.image ?? (compiles ? toolchainImage(pins.get("torch")) : undefined) ??
      `python:${python.version}-slim-bookworm`,
    python,
    keepsImagePython,
    pip,
    addsTorch: plan.torch && !namesTorch,
    compiled,
    indexes: indexes.options,
    notices: [
      ...reading.notices,
      ...python.notices,
      ...indexes.notices,
      ...compiled.map((name) =>
        `${name} is built after torch, with a CUDA toolchain. That can take an hour, with no GPU billing.`
      ),
      ...compiledHere.map(({ name, path }) =>
        `${name ?? path} is built as each session starts, while its GPU is billing.`
      ),
    ],
  };
}

/** The file that the plan runs. Of a command, that is its first word that names a script in the folder. */
export function scriptOf({ mode, script, command = [] }: HubPlan): string | undefined {
  const named = command.find((word) => /^[^-/]\S*\.(py|sh|ipynb)$/.test(word) && !word.includes(".."));
  return mode === "run" ? script ?? named?.replace(/^\.\//, "") : undefined;
}

/** The addresses of the indexes that the project's own TOML names. */
function ownIndexes({ files }: Reading): string[] {
  const texts = Object.entries(files).flatMap(([path, content]) => path.endsWith(".lock") ? [] : `${content}`);
  return texts.flatMap((text) => text.match(/https:\S+\/whl\/\w+/g) ?? []).map((address) => `--index ${address}`);
}

function refuseUnreachable(requirements: Requirement[]): void {
  const overSsh = requirements.find(({ location = "" }) => /^(git\+)?(ssh:|git@)/.test(location));
  if (!overSsh) return;
  throw usageError(
    `Cannot install ${overSsh.name}: its address needs an SSH key, and the image's build has none`,
    "Use its https address, or clone it into this folder and name it by its path.",
  );
}
