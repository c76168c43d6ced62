import type { Modal } from "../../modal/client.ts";
import type { Layer } from "../../modal/images.ts";
import { globalMount } from "../../modal/mounts.ts";
import { VLLM_VERSION } from "../../models/vllm_version.ts";

/** The release of Modal's container runtime that starts the shim. The tests install and boot the same one. */
export const RUNTIME_VERSION = "1.6.4";

/** vLLM's wheel is built for CUDA 13.0, and compiles kernels as it starts, which takes the `devel` image's nvcc. */
export const BASE_IMAGE = "nvidia/cuda:13.0.2-devel-ubuntu24.04";

/** Modal publishes this Python for images that have none. */
export const PYTHON = { version: "3.12", mount: "python-build-standalone.20240107.3.12.1-gnu" };

const DENO = "deno==2.9.6";

export const PACKAGES = [
  `vllm==${VLLM_VERSION}`,
  "transformers==5.19.0",
  DENO,
];

/** The layers above the base, each a list of Dockerfile commands. No plan changes them, so they are built once. */
export const LAYER_COMMANDS = [
  [
    "RUN python -m pip install --no-cache-dir uv==0.13.15",
    `RUN uv pip install --system --no-cache --compile-bytecode --only-binary deno ${
      PACKAGES.map((requirement) => `'${requirement}'`).join(" ")
    }`,
  ],
  [
    // Prebuilt kernels only shorten the first start, so the image is good without them.
    "RUN timeout 900 vllm download-kernels || echo 'No prebuilt kernels: vLLM compiles them at its first start'",
    // The base's entry point prints a banner around Modal's runtime.
    "ENTRYPOINT []",
  ],
];

/** An image as Modal's Python client takes it: `from_registry(base, add_python=…)`, then each layer's commands. */
export interface Image {
  base: string;
  /** For a base that has no Python. */
  addPython?: string;
  layers: string[][];
}

export const ENGINE_IMAGE: Image = { base: BASE_IMAGE, addPython: PYTHON.version, layers: LAYER_COMMANDS };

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
export async function imageLayers(modal: Modal, { base, addPython, layers }: Image = ENGINE_IMAGE): Promise<Layer[]> {
  const first = addPython
    ? { commands: [`FROM ${base}`, ...ADD_PYTHON], contextMountId: await globalMount(modal, PYTHON.mount) }
    : { commands: [`FROM ${base}`] };
  return [first, ...layers.map((commands) => ({ commands }))];
}
