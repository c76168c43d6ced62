import { delimiter, join } from "node:path";
import { NVIDIA_SMI_ARGS, parseNvidiaSmi } from "../../../proxy/formats/nvidia_smi.ts";
import { CliError } from "../../base/errors.ts";
import { PLAIN_CHAT_TEMPLATE } from "../../models/chat_template.ts";
import { readVllmFlags } from "../../models/fit/vllm_flags.ts";
import { parserArgs } from "../../models/parsers.ts";
import { VLLM_VERSION } from "../../models/vllm_version.ts";
import { ensureEnvironment, type InstallHooks, type Recipe } from "./environment.ts";
import { findOnPath, probe } from "./programs.ts";
import type { EngineCommand, EngineRequest } from "./request.ts";

const RECIPE: Recipe = { name: "vllm", title: "vLLM", size: "10 GB", requirements: [`vllm==${VLLM_VERSION}`] };

export async function canRunVllm(signal: AbortSignal): Promise<boolean> {
  return await findOnPath("vllm") !== undefined || await hasGpuForVllm(signal);
}

/** Uses the `vllm` on PATH or else installs one, and says how to run it. */
export async function prepareVllm(request: EngineRequest, hooks: InstallHooks): Promise<EngineCommand> {
  const own = await findOnPath("vllm");
  const { command, env } = own ? { command: [own], env: {} } : await installVllm(hooks);
  const telemetry = { VLLM_NO_USAGE_STATS: Deno.env.get("VLLM_NO_USAGE_STATS") ?? "1" };
  return { command: [...command, ...serveArgs(request)], env: { ...env, ...telemetry } };
}

function serveArgs({ model, context, trustRemoteCode, plainTemplate, parsers, args }: EngineRequest): string[] {
  return [
    ...["serve", model],
    // Left unset it is the model's whole length, which seldom fits a desktop GPU.
    ...readVllmFlags(args).has("max-model-len") ? [] : ["--max-model-len", String(context ?? "auto")],
    ...trustRemoteCode ? ["--trust-remote-code"] : [],
    ...plainTemplate ? ["--chat-template", PLAIN_CHAT_TEMPLATE] : [],
    ...parserArgs(parsers, args),
    ...args,
  ];
}

async function installVllm(hooks: InstallHooks): Promise<EngineCommand> {
  if (!await hasGpuForVllm(hooks.signal)) {
    throw new CliError("Cannot run vLLM: it is not on PATH, and m-gpux installs it only on Linux with an NVIDIA GPU", {
      nextStep: "Install vLLM yourself, or leave --engine out to use the portable engine.",
    });
  }
  const { bin } = await ensureEnvironment(RECIPE, hooks);
  const env = {
    // vLLM runs the build tools that were installed beside it.
    PATH: [bin, Deno.env.get("PATH")].filter(Boolean).join(delimiter),
    // That sampler is compiled at the start, and a desktop often has the driver without the CUDA toolkit.
    ...!await findOnPath("nvcc") && { VLLM_USE_FLASHINFER_SAMPLER: "0" },
  };
  return { command: [join(bin, "vllm")], env };
}

/** vLLM is published for Linux alone. */
async function hasGpuForVllm(signal: AbortSignal): Promise<boolean> {
  const hidden = ["", "-1"].includes(Deno.env.get("CUDA_VISIBLE_DEVICES") ?? "all");
  const program = Deno.build.os === "linux" && !hidden && await findOnPath("nvidia-smi");
  if (!program) return false;
  return parseNvidiaSmi(await probe([program, ...NVIDIA_SMI_ARGS], signal) ?? "").length > 0;
}
