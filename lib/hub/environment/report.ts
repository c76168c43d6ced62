// What the plan's summary and `--dry-run --json` say about the environment.

import type { Environment } from "./environment.ts";
import type { Requirement } from "./requirement.ts";

export interface EnvironmentReport {
  image: string;
  /** Null when it is the image's own. */
  python: string | null;
  pythonFrom: string | null;
  read: string[];
  /** What is asked for by name. What these need is installed too. */
  packages: string[];
  /** Files whose packages are known only once the image is built. */
  packagesFrom: string[];
  conda: string[];
  apt: string[];
  /** Folders that are installed so that editing them takes effect. */
  editable: string[];
  ignored: { path: string; reason: string }[];
  notices: string[];
}

const LISTS_PACKAGES =
  /^(pyproject\.toml|uv\.lock|poetry\.lock|pdm\.lock|pixi\.toml|pylock\.toml|Pipfile|Dockerfile|(apt|packages)\.txt|(environment|conda)[^/]*\.ya?ml|[^/]*requirements[^/]*\.txt|requirements\/[^/]+\.txt)$/;
const CURES: [path: RegExp, reason: string][] = [
  [/^Dockerfile$/, "--image starts from its base, and --apt adds its packages"],
  [/^(apt|packages)\.txt$/, "pass its packages with --apt"],
  [/^(pdm|pixi|pylock|Pipfile)/, "export it as requirements.txt"],
];

export function reportOf(environment: Environment): EnvironmentReport {
  const { plan, reading, python, keepsImagePython, addsTorch } = environment;
  const wanted = [...reading.declared, ...environment.pip].filter(({ name }) => !reading.ownNames.includes(name));
  return {
    image: environment.image,
    python: keepsImagePython ? null : python.request,
    pythonFrom: python.reason ?? null,
    read: [...reading.sources],
    packages: [...new Set([...wanted.map(label), ...addsTorch ? ["torch", "numpy"] : []])],
    packagesFrom: reading.locals.flatMap(({ metadata, isListed }) => metadata && !isListed ? [metadata] : []),
    conda: reading.conda?.packages ?? [],
    apt: plan.apt,
    editable: reading.locals.filter(({ installed }) => installed).map(({ path }) => path),
    ignored: reading.upload.files
      .filter(({ path }) => LISTS_PACKAGES.test(path) && !reading.sources.has(path) && !(path in reading.files))
      .map(({ path }) => ({
        path,
        reason: CURES.find(([kind]) => kind.test(path))?.[1] ?? `--requirements ${path} reads it`,
      })),
    notices: environment.notices,
  };
}

/** An address is given without its login, which may be a secret. */
function label({ name, text, location, version }: Requirement): string {
  if (location) return `${name} @ ${location.replace(/:\/\/[^/]*@/, "://").replace(/\?.*/, "")}`;
  return text === name && version ? `${name}==${version}` : text.replace(/ --hash.*| ?;.*/, "");
}
