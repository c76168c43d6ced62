import type { Modal } from "../../modal/client.ts";
import type { Layer } from "../../modal/images.ts";
import { globalMount } from "../../modal/mounts.ts";
import { VLLM_VERSION } from "../../models/vllm_version.ts";
import { LOCKED_PACKAGES } from "./image_lock.ts";

/** vLLM's wheel is built for CUDA 13.0, and compiles kernels as it starts, which takes the `devel` image's nvcc. */
export const BASE_IMAGE = "nvidia/cuda:13.0.2-devel-ubuntu24.04";
const CUDA_VERSION = "13.0";

/** Modal publishes this Python for images that have none. */
export const PYTHON = { version: "3.12", mount: "python-build-standalone.20240107.3.12.1-gnu" };

const DENO = "deno==2.9.6";

/** What the image is for. After a change here, `deno task lock:image` pins these and all that they need. */
export const PACKAGES = [`vllm[audio]==${VLLM_VERSION}`, "transformers==5.19.0", DENO];

const LINE_WIDTH = 90;

/** The layers above the base, each a list of Dockerfile lines. No plan changes them, so they are built once. */
const LAYER_COMMANDS = [
  [
    "RUN python -m pip install --no-cache-dir uv==0.13.15",
    `RUN uv pip install --python $(command -v python) --no-cache --compile-bytecode --no-deps --only-binary :all: \\`,
    ...continuedLines(LOCKED_PACKAGES),
    // The base's entry point prints a banner around Modal's runtime.
    "ENTRYPOINT []",
  ],
  [
    "# The image works without this layer, but vLLM then compiles these kernels on a billed GPU.",
    // `vllm download-kernels` ends in the same command, but first looks for a GPU, which a builder lacks.
    `RUN PIP_NO_CACHE_DIR=1 timeout 900 python -m flashinfer download-kernels --cuda-version ${CUDA_VERSION}`,
  ],
];

const WITHOUT_KERNELS = "The prebuilt GPU kernels could not be fetched, so the image is used without them. vLLM will " +
  "compile them at its first start, which can add several minutes of billed GPU time, most of all on an H100 or newer. " +
  "The next deploy tries to fetch them again.";

/** An image as Modal's Python client takes it: `from_registry(base, add_python=…)`, then each layer's commands. */
export interface Image {
  base: string;
  /** For a base that has no Python. */
  addPython?: string;
  layers: string[][];
  /** If the image works without its last layer: what the user loses when that fails to build. */
  withoutLastLayer?: string;
}

export const ENGINE_IMAGE: Image = {
  base: BASE_IMAGE,
  addPython: PYTHON.version,
  layers: LAYER_COMMANDS,
  withoutLastLayer: WITHOUT_KERNELS,
};

/** Python and Deno, and no more, so that a gate starts quickly. Modal mounts its runtime as a container starts. */
export const GATE_IMAGE: Image = {
  base: "python:3.12.11-slim-bookworm",
  layers: [[`RUN python -m pip install --no-cache-dir --only-binary deno '${DENO}'`]],
};

const ADD_PYTHON = [
  "COPY /python/. /usr/local",
  "RUN ln -s /usr/local/bin/python3 /usr/local/bin/python",
  "ENV TERMINFO_DIRS=/etc/terminfo:/lib/terminfo:/usr/share/terminfo:/usr/lib/terminfo",
];

/** The whole image, with the first layer exactly as Modal's `Image.from_registry` writes it. */
export async function imageLayers(modal: Modal, image: Image = ENGINE_IMAGE): Promise<Layer[]> {
  const { base, addPython, layers, withoutLastLayer } = image;
  const first = addPython
    ? { commands: [`FROM ${base}`, ...ADD_PYTHON], contextMountId: await globalMount(modal, PYTHON.mount) }
    : { commands: [`FROM ${base}`] };
  return [
    first,
    ...layers.map((commands) => ({ commands, ifLeftOut: commands === layers.at(-1) ? withoutLastLayer : undefined })),
  ];
}

/** The end of a long command, in lines that a person can read in a build log or an export. */
function continuedLines(words: string[]): string[] {
  const lines = words.join(" ").match(new RegExp(`\\S.{0,${LINE_WIDTH}}(?= |$)`, "g")) ?? [];
  return lines.map((line, index) => index < lines.length - 1 ? `  ${line} \\` : `  ${line}`);
}
