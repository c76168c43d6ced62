/** The engine that runs anywhere: `transformers serve`, on the CPU. */
import { PLAIN_CHAT_TEMPLATE } from "../../models/chat_template.ts";
import { ensureEnvironment, type Installers, type InstallHooks, type Recipe } from "./environment.ts";
import { ISOLATED } from "./python.ts";
import type { EngineCommand, EngineRequest } from "./request.ts";

const TORCH = "torch==2.13.0";
/** It knows where PyTorch publishes its CPU builds. */
const UV = "uv==0.13.15";

const RECIPE: Recipe = {
  name: "portable",
  title: "the portable engine",
  size: "1 GB",
  requirements: [
    TORCH,
    "transformers[serving]==5.27.1",
    "accelerate==1.16.0",
    "fastapi==0.168.3",
    "huggingface-hub==2.8.0",
    "kernels==0.19.3",
    "numpy==2.4.6",
    "openai==3.74.1",
    "pydantic==2.14.4",
    "safetensors==0.8.0",
    "starlette==1.11.2",
    "tokenizers==0.23.3",
    "typer==0.29.5",
    "uvicorn==0.58.0",
  ],
  // On macOS and Windows the plain package has no CUDA in it.
  prepare: Deno.build.os === "linux" ? installCpuTorch : undefined,
};

/** Installs the engine if need be, and says how to run it. */
export async function preparePortable(request: EngineRequest, hooks: InstallHooks): Promise<EngineCommand> {
  const { python } = await ensureEnvironment(RECIPE, hooks);
  // There is no flag for a template, but these arguments go to `apply_chat_template`, which takes one.
  const template = ["--chat-template-kwargs", JSON.stringify({ chat_template: PLAIN_CHAT_TEMPLATE })];
  return {
    command: [
      ...[python, ...ISOLATED, "-m", "transformers.cli.transformers", "serve", request.model, "--device", "cpu"],
      ...typeof request.context === "number" ? ["--max-model-len", String(request.context)] : [],
      ...request.trustRemoteCode ? ["--trust-remote-code"] : [],
      ...request.plainTemplate ? template : [],
      ...request.args,
    ],
    env: { HF_HUB_DISABLE_UPDATE_CHECK: "1" },
  };
}

/**
 * On Linux the plain `torch` brings gigabytes of CUDA; the `+cpu` build satisfies the same requirement. The user's own
 * sources come first, since a network with a mirror often lets nothing else through.
 */
async function installCpuTorch({ pip, uv }: Installers, hooks: InstallHooks): Promise<void> {
  hooks.onStep("Installing PyTorch for the CPU");
  // Without its dependencies, so that nothing else is taken from another index.
  if ((await pip(["--no-deps", `${TORCH}+cpu`, "--retries", "1", "--timeout", "10"])).success) return;
  if ((await pip([UV])).success && (await uv(["--no-deps", TORCH, "--torch-backend", "cpu"])).success) return;
  hooks.onWarning(
    "Found no CPU build of PyTorch in pip's sources or in PyTorch's own index, so the CUDA build follows. " +
      "It works on the CPU too, but takes about 6 GB. Press Ctrl-C to stop.",
  );
}
