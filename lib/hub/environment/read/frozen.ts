// What a list that was frozen on another machine holds that cannot be installed on Linux, and has one clear remedy.

import type { Requirement } from "../requirement.ts";

const ELSEWHERE: [names: RegExp, reason: string][] = [
  [
    /^(pywin32|pypiwin32|pywinpty|windows-curses|wmi|pyreadline3?|triton-windows|torch-directml|twisted-iocpsupport|winrt-.*|winsdk)$/,
    "it is for Windows",
  ],
  [/^(appnope|appscript|pyobjc(-.*)?|tensorflow-metal|jax-metal|mlx-metal)$/, "it is for macOS"],
  [
    /^(conda(-.*)?|anaconda-.*|libmambapy|menuinst|navigator-updater|mkl-(fft|random|service)|brotlipy|pycosat)$/,
    "it belongs to conda",
  ],
  [/^(pkg-resources|python-apt|distro-info|command-not-found|ufw|unattended-upgrades)$/, "it belongs to the system"],
];
const LINUX_NAMES = new Map([
  ["tensorflow-macos", "tensorflow"],
  ["tensorflow-intel", "tensorflow"],
  ["python-magic-bin", "python-magic"],
]);
/** Conda's packages remember the folder that they were built in, and `pip freeze` prints that instead of a version. */
const CONDA_BUILD_FOLDER = /^file:.*(_\d+\/work(\/|$)|conda-bld|feedstock_root|\/croot\/)/;

/** The line to install instead, which is empty for none, and a notice. Undefined if the line is fine as it is. */
export function repairFrozen(requirement: Requirement): { line: string; notice: string } | undefined {
  const { name, marker, location, text } = requirement;
  // Its author has already said where it applies.
  if (marker) return undefined;
  const isCondaBuild = name !== "" && CONDA_BUILD_FOLDER.test(location ?? "");
  if (location && !isCondaBuild) return undefined;

  const reason = ELSEWHERE.find(([names]) => names.test(name))?.[1];
  if (reason) return { line: "", notice: `${name} is left out, because ${reason}.` };
  if (isCondaBuild) return { line: name, notice: `${name} came from conda, with no version. PyPI's is installed.` };
  const linuxName = LINUX_NAMES.get(name);
  if (!linuxName) return undefined;
  return {
    line: text.replace(/^[\w.-]+| --hash.*/g, "").replace(/^/, linuxName),
    notice: `${name} is ${linuxName} on Linux.`,
  };
}
