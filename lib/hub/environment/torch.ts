// What PyTorch asks of an install beyond its name: an index for each build, and a compiler for its extensions.

import { usageError } from "../../base/errors.ts";
import { compareVersions, type Requirement } from "./requirement.ts";

/** Each of these decides which torch is installed. */
const BRINGS_TORCH = /^(torch|torchvision|torchaudio|xformers|vllm)$/;

/** PyPI has only their source, and building that imports torch. */
const COMPILED = new Set(
  `flash-attn causal-conv1d mamba-ssm detectron2 pytorch3d apex torch-scatter torch-sparse torch-cluster
  torch-spline-conv mmcv mmcv-full natten nvdiffrast tinycudann diff-gaussian-rasterization simple-knn groundingdino
  grouped-gemm transformer-engine-torch spatial-correlation-sampler`.split(/\s+/),
);
const REPOSITORY_NAMES = new Map([
  ["flash-attention", "flash-attn"],
  ["mamba", "mamba-ssm"],
  ["tiny-cuda-nn", "tinycudann"],
]);

/** By CUDA's major version, which is all that must match torch's. */
const TOOLCHAINS = new Map([
  ["11", "nvidia/cuda:11.8.0-devel-ubuntu22.04"],
  ["12", "nvidia/cuda:12.8.1-devel-ubuntu22.04"],
  ["13", "nvidia/cuda:13.0.2-devel-ubuntu24.04"],
]);

export function bringsTorch(name: string): boolean {
  return BRINGS_TORCH.test(name);
}

/** The package's name, if installing it compiles against torch. */
export function compiledName({ name, location, version }: Requirement, others: Set<string>): string | undefined {
  const real = (location && REPOSITORY_NAMES.get(name)) || name;
  const isBuilt = /\.whl\b/.test(location ?? "") || version?.includes("+");
  return !isBuilt && (COMPILED.has(real) || others.has(real)) ? real : undefined;
}

/** The image with the `nvcc` for this torch. With no version it is the current one. */
export function toolchainImage(torch = "99"): string | undefined {
  const fromPypi = compareVersions(torch, "2.1") < 0 ? "11" : compareVersions(torch, "2.11") < 0 ? "12" : "13";
  return TOOLCHAINS.get(torch.match(/\+cu(\d\d)\d/)?.[1] ?? fromPypi);
}

/**
 * The options with which uv finds versions such as `2.5.1+cu121`, which PyPI does not have, each with a notice.
 *
 * @param lines The list's own options, which may already say where they are.
 */
export function wheelIndexes(requirements: Requirement[], lines: string[]): { options: string[]; notices: string[] } {
  const options = new Set<string>();
  const notices = new Set<string>();
  const builds = new Set<string>();
  for (const { name, version = "" } of requirements) {
    const [, major, minor, build] = version.match(/\+(?:pt(\d)(\d+))?(cu\d+|cpu)$/) ?? [];
    if (!build || !/^(torch|xformers|pyg)/.test(name)) continue;
    if (build === "cpu") notices.add(`${name} ${version} cannot use a GPU. Take "+cpu" out if it should.`);
    if (lines.some((line) => line.startsWith("-") && (line.includes(build) || line.includes("torch_stable")))) continue;
    builds.add(build);
    options.add(
      major
        ? `--find-links=https://data.pyg.org/whl/torch-${major}.${minor}.0+${build}.html`
        : `--torch-backend=${build}`,
    );
    notices.add(`${name} ${version} comes from ${major ? "PyG" : "PyTorch"}'s own index for ${build}.`);
  }
  const indexes = lines.join(" ");
  if (/\/whl\/cpu/.test(indexes) && !/\/whl\/cu\d/.test(indexes)) {
    notices.add("The project names PyTorch's index for the CPU, whose builds cannot use a GPU.");
  }
  if (builds.size > 1) {
    throw usageError(
      `Cannot install PyTorch for both ${[...builds].join(" and ")}`,
      "Give every package the same ending after its +.",
    );
  }
  return { options: [...options], notices: [...notices] };
}
