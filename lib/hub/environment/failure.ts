// Finds in a failed build's log the package that it failed on, and what usually cures that.

export interface Explanation {
  reason: string;
  cure: string;
}

const OTHER_PYTHON = "Pass an older --python, or allow another version of it.";

/** Why building one package from its source fails. */
const BUILD_CURES: [sign: RegExp, cure: (name: string, detail: string) => string][] = [
  [
    /No module named .torch/,
    (name) =>
      `It needs torch to build. List it among your dependencies, and add no-build-isolation-package = ["${name}"] under [tool.uv] in pyproject.toml.`,
  ],
  [
    /detected CUDA version .* mismatches/,
    () => "The CUDA toolchain does not match torch's. Pin torch with ==, or pass an --image that has the right one.",
  ],
  [
    /CUDA_HOME|nvcc.*not found|No such file.*nvcc/,
    () => "It needs a CUDA toolchain. Pass one, such as --image nvidia/cuda:12.8.1-devel-ubuntu22.04.",
  ],
  [/'sklearn' PyPI package is deprecated/, () => "Ask for scikit-learn instead."],
  [
    /No module named .pkg_resources/,
    () => 'It needs an older setuptools. In uv.toml, add build-constraint-dependencies = ["setuptools<81"].',
  ],
  [
    /fatal error: (\S+\.h\w*): No such file/,
    (_, header) =>
      `It needs ${header}. Pass --apt with the Debian package that has it, whose name usually ends in -dev.`,
  ],
  [
    /\b(pg_config|mysql_config|pkg-config|cmake|swig|cargo|rustc|Rust compiler|gfortran)\b[^\n]*(?:not found|not installed|No such file)/i,
    (_, tool) => `It needs ${tool}. Pass --apt with the Debian package that has it.`,
  ],
];

const SIGNS: [sign: RegExp, explain: (name: string) => Explanation][] = [
  [
    /Unable to locate package (\S+)|Package '(\S+)' has no installation candidate/,
    (name) => ({ reason: `apt has no package "${name}"`, cure: "Check the name that --apt gives." }),
  ],
  [
    /(apt-get): (?:command )?not found/,
    () => ({ reason: "it does not start from Debian or Ubuntu", cure: "Pass an --image that does." }),
  ],
  [
    /(manifest unknown|requested access to the resource is denied)/,
    () => ({ reason: "the registry has no such public image", cure: "Check the name and the tag that --image gives." }),
  ],
  [
    /─ (\S+) [^\n]*does not exist|nothing provides (?:requested )?(\S+)/,
    (name) => ({
      reason: `conda has no "${name}" of that version for Linux`,
      cure:
        "Check its name and channel, or loosen its version. `conda env export --from-history` writes a file that suits any machine.",
    }),
  ],
  [
    /(Could not solve for environment specs)/,
    () => ({
      reason: "conda's packages do not fit together",
      cure: "Loosen the versions that the log names, or pass another --python.",
    }),
  ],
  [
    /Failed to (?:download and build|download|resolve) `([^`\s]+)[^]*Git operation failed/,
    (name) => ({
      reason: `cannot fetch ${name} with git`,
      cure: "Check its address and branch. Clone a private repository into this folder, and name it by its path.",
    }),
  ],
  [
    /Because ([\w.-]+) was not found in the|depends on ([\w.-]+) \S+ which doesn't match any versions/,
    (name) => ({
      reason: `there is no package "${name}"`,
      cure: "Check its spelling. A package that is not on PyPI needs its address or its index.",
    }),
  ],
  [
    /there (?:is no version|are no versions) of (\S+)|only (\S+) is available/,
    (name) => ({
      reason: `there is no ${name.replace(/,$/, "")} that fits`,
      cure: "Check the version, or leave it out. A version that ends in +something needs its own index.",
    }),
  ],
  [
    /(\S+) has no (?:usable )?wheels|Distribution `(\S+)[^`]*` can't be installed/,
    (name) => ({ reason: `${name} has no build for this Python on Linux`, cure: OTHER_PYTHON }),
  ],
  [
    /does not satisfy\s+Python\S+\s+and\s+(\S+)/,
    (name) => ({ reason: `${name} needs another Python`, cure: "Pass the --python that the log names." }),
  ],
  [
    /(incompatible with the project's Python requirement)/,
    () => ({ reason: "the project does not allow this Python", cure: "Pass --python auto." }),
  ],
  [
    /No solution found[^]*?Because (?:you require |all versions of )?(\S+)|Because (?:\S+ depends on )?(\S+)[^]*version solving failed/,
    (name) => ({
      reason: `${name} conflicts with another requirement`,
      cure: "Loosen one of the versions that the log names. --requirements FILE reads that file alone.",
    }),
  ],
];

export function explainFailure(log: string): Explanation | undefined {
  const [failure, built] = log.match(/Failed to build `([^`]+)`[^]*/) ?? [];
  if (failure && built) {
    const name = built.replace(/ @ .*/, "").replace(/^file:.*m-gpux-project\/?/, "./");
    const reason = `${name} failed to build`;
    for (const [sign, cure] of BUILD_CURES) {
      const match = failure.match(sign);
      if (match) return { reason, cure: cure(name.replace(/==.*/, ""), match[1] ?? "") };
    }
    return built.includes("m-gpux-project")
      ? {
        reason: `${name} cannot list its dependencies without its code`,
        cure: "List them in a file, and pass --requirements FILE.",
      }
      : { reason, cure: `It probably has no wheel for this Python. ${OTHER_PYTHON}` };
  }
  for (const [sign, explain] of SIGNS) {
    const name = log.match(sign)?.slice(1).find(Boolean);
    if (name) return explain(name);
  }
}
