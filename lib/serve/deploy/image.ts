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

export const PACKAGES = [
  `vllm==${VLLM_VERSION}`,
  "transformers==5.19.0",
  "deno==2.9.6",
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

/** The whole image, with the first layer exactly as Modal's `Image.from_registry(add_python=…)` writes it. */
export async function imageLayers(modal: Modal): Promise<Layer[]> {
  const base = [
    `FROM ${BASE_IMAGE}`,
    "COPY /python/. /usr/local",
    "RUN ln -s /usr/local/bin/python3 /usr/local/bin/python",
    "ENV TERMINFO_DIRS=/etc/terminfo:/lib/terminfo:/usr/share/terminfo:/usr/lib/terminfo",
  ];
  const contextMountId = await globalMount(modal, PYTHON.mount);
  return [{ commands: base, contextMountId }, ...LAYER_COMMANDS.map((commands) => ({ commands }))];
}
