// Which Python a project gets.

import { usageError } from "../../base/errors.ts";
import { PYTHON_VERSIONS } from "../plan/values.ts";
import type { PythonWish } from "./read/reading.ts";
import { compareVersions } from "./requirement.ts";

type PythonVersion = typeof PYTHON_VERSIONS[number];

export interface Python {
  version: PythonVersion;
  /** What uv is asked for: `version`, or one release of it if the project allows no later one. */
  request: string;
  /** The file or package that decided it. */
  reason?: string;
  notices: string[];
}

/** Best first. More packages have wheels for an older Python than for the newest. */
const PREFERRED: PythonVersion[] = ["3.12", "3.11", "3.13", "3.10", "3.14"];
const LATEST_PATCH = 99;
/** The first release of a package with wheels for Python 3.10, for 3.11 and for 3.12. */
const FIRST_WHEELS = new Map(Object.entries({
  torch: ["1.11", "2.0", "2.2"],
  torchvision: ["0.12", "0.15", "0.17"],
  tensorflow: ["2.8", "2.12", "2.16"],
  numpy: ["1.21.2", "1.23.2", "1.26"],
  scipy: ["1.7.2", "1.9.2", "1.11.2"],
  pandas: ["1.3.3", "1.5", "2.1.1"],
  "scikit-learn": ["1.0.1", "1.1.3", "1.3.1"],
  numba: ["0.55", "0.57", "0.59"],
  tokenizers: ["0.11.5", "0.13.2", "0.14"],
}));

/**
 * @param pins The versions that the project fixes, by package.
 * @param given The plan's own choice, which stands whatever the project says.
 */
export function choosePython(wishes: PythonWish[], pins: Map<string, string>, given?: PythonVersion): Python {
  const ranges = wishes.filter(({ isPin }) => !isPin);
  const patchOf = (version: string): number =>
    Array.from({ length: LATEST_PATCH + 1 }).findLastIndex((_, patch) =>
      ranges.every(({ range }) => allows(range, `${version}.${patch}`))
    );
  const allowed = [
    ...PREFERRED.filter((each) => patchOf(each) === LATEST_PATCH),
    ...PREFERRED.filter((each) => patchOf(each) >= 0),
  ];
  const asked = ranges.map(({ file, range }) => `${file} asks for Python ${range}`).join(", and ");
  const pin = wishes.find(({ isPin }) => isPin);
  const pinned = pin?.range.match(/^\d+\.\d+/)?.[0];
  const old = [...pins].find(([name, version]) => lacksWheels(name, version, "3.12"));

  const hasWheels = (python: string): boolean =>
    ![...pins].some(([name, version]) => lacksWheels(name, version, python));
  const distance = (each: string): number => Math.abs(compareVersions(each, pinned ?? each));
  const own = pinned ? allowed.toSorted((a, b) => distance(a) - distance(b))[0] : allowed.find(hasWheels) ?? allowed[0];
  const version = given ?? own;
  if (!version) {
    throw usageError(
      `Cannot choose a Python: ${asked}, and m-gpux has ${PYTHON_VERSIONS[0]} to ${PYTHON_VERSIONS.at(-1)}`,
      "Pass --python to try one of those all the same, or --image for an image that has the right one.",
    );
  }
  const patch = patchOf(version);
  const forWheels = old && version !== allowed[0] ? old.join(" ") : undefined;
  return {
    version,
    request: patch >= 0 && patch < LATEST_PATCH ? `${version}.${patch}` : version,
    reason: version !== own ? undefined : pinned ? pin?.file : forWheels ?? ranges[0]?.file,
    notices: [
      ...patch < 0 ? [`${asked}, but it gets ${version}.`] : [],
      ...pinned && pinned !== version ? [`${pin?.file} asks for Python ${pinned}, but it gets ${version}.`] : [],
      ...[...pins].filter(([name, each]) => lacksWheels(name, each, version))
        .map(([name, each]) => `${name} ${each} has no wheel for Python ${version}, so the image may not build.`),
    ],
  };
}

/** Reads the standard's ranges, Poetry's and conda's. */
export function allows(range: string, version: string): boolean {
  return range.split(/\|+/).some((choice) =>
    [...choice.matchAll(/([<>=!~^]*)\s*(\d+(?:\.\d+)*)(\.\*)?/g)].every(([, operator, bound = "", wildcard]) => {
      const order = compareVersions(version, bound);
      const parts = bound.split(".");
      const shares = (count: number): boolean => `${version}.`.startsWith(`${parts.slice(0, count).join(".")}.`);
      switch (operator) {
        case ">=":
          return order >= 0;
        case ">":
          return order > 0;
        case "<=":
          return order <= 0;
        case "<":
          return order < 0;
        case "!=":
          return wildcard ? !shares(parts.length) : order !== 0;
        case "~=":
          return order >= 0 && shares(parts.length - 1);
        case "^":
          return order >= 0 && shares(1);
        case "~":
          return order >= 0 && shares(2);
        case "==":
          return wildcard ? shares(parts.length) : order === 0;
        default:
          return shares(parts.length);
      }
    })
  );
}

function lacksWheels(name: string, version: string, python: string): boolean {
  const first = FIRST_WHEELS.get(name)?.[Math.min(2, compareVersions(python, "3.10"))];
  // A pin such as 1.23.* takes the last of its releases.
  return first !== undefined &&
    compareVersions(`${version.replace(/\+.*/, "")}.${LATEST_PATCH}.${LATEST_PATCH}`, first) < 0;
}
