import { usageError } from "../../lib/base/errors.ts";
import { parseUsd, wholeNumber } from "../../lib/base/quantities.ts";
import { formatGpu, parseGpu } from "../../lib/cost/gpus.ts";
import { parseName } from "../../lib/launch/names.ts";
import { MAX_CONTAINERS } from "../../lib/models/concurrency.ts";
import { settleName } from "../../lib/models/metadata/location.ts";
import { parseContext, parseSource } from "../../lib/serve/plan/model.ts";
import { checkVllmArgs } from "../../lib/serve/plan/vllm_args.ts";
import { splitAdapter } from "../../lib/serve/weights/adapters.ts";
import { argument, defineCommand, flag } from "../framework/mod.ts";
import { checkAction, planFlags } from "../launch/flags.ts";

export default defineCommand({
  details: "With no MODEL and no --plan, a wizard asks what to deploy. The plan and its price are shown before " +
    "anything is launched, and a launch that fails or is interrupted is undone. " +
    "Deploying a name again keeps its URL and its keys.\n\n" +
    "A gate on a small CPU container checks keys, so that only a valid key wakes the GPU. An app or a plan that has " +
    "no gate keeps its shape until you pass --gate.",
  parameters: {
    model: argument.optional("MODEL", "A Hugging Face id, a folder, or volume:NAME/PATH", { complete: "models" }),
    lora: flag.list("NAME=SOURCE", "Also serve this LoRA adapter, as the model NAME. SOURCE is written like MODEL"),
    gpu: flag.value("TYPE[:N]", "The GPUs of each container (default: the cheapest that fit)", parseGpu, {
      complete: "gpus",
    }),
    context: flag.value("TOKENS", "The longest prompt and reply, or auto for the most that fits", parseContext),
    name: flag.value("NAME", "Deploy as the app m-gpux-NAME (default: llm-api)", parseName),
    dailyCap: flag.value("USD", "Refuse requests and release the GPU once a UTC day has cost this much", parseUsd),
    monthlyCap: flag.value("USD", "Refuse requests and release the GPU once a UTC month has cost this much", parseUsd),
    keepWarm: flag.switch("Keep one container running, and billing, at all hours"),
    idle: flag.text("DURATION", "End a container after this long without a request (default: 5m)"),
    maxContainers: flag.value(
      "N",
      "Under load, run up to this many GPU containers (default: 1)",
      wholeNumber(1, MAX_CONTAINERS),
    ),
    fastStart: flag.switch("Start sooner, at the cost of slower replies"),
    snapshot: flag.switch("Restore the loaded model from a snapshot (one GPU; experimental, and never run on a GPU)"),
    gate: flag.switch("Check keys on a CPU, in front of the GPU (the default for a new deployment)"),
    direct: flag.switch("Keep the gate up at another URL, for heavy streaming (about $6 a month)"),
    noGate: flag.switch("Have no gate: any request to the URL wakes the GPU"),
    allowPrivateMedia: flag.switch("Let prompts name images and audio on private networks"),
    trustRemoteCode: flag.switch("Let vLLM run Python from the model's repository"),
    ...planFlags,
    force: flag.switch("Go on even if the model seems not to fit, or cannot be found"),
    noWait: flag.switch("Return once deployed, without loading or checking the model"),
    vllmArgs: argument.passthrough("VLLM_ARGS", "Passed on to `vllm serve`"),
  },
  examples: [
    "m-gpux serve deploy",
    "m-gpux serve deploy Qwen/Qwen3-8B --daily-cap 5 --yes",
    "m-gpux serve deploy Qwen/Qwen3-32B --gpu L40S:2 --context 32K --name big -- --kv-cache-dtype fp8",
    "# Your own weights, and an adapter",
    "m-gpux serve deploy ./out",
    "m-gpux serve deploy Qwen/Qwen3-8B --lora sql=volume:runs/sql",
    "# Write a plan to keep or edit, then launch it",
    "m-gpux serve deploy Qwen/Qwen3-8B --dry-run > plan.toml",
    "m-gpux serve deploy --plan plan.toml",
  ],
  async run(ctx, options) {
    checkAction(options);
    checkVllmArgs(options.vllmArgs);
    if (options.noGate && (options.gate || options.direct)) {
      throw usageError(`--no-gate contradicts --${options.gate ? "gate" : "direct"}`, "Give one of them.");
    }
    const lora = await Promise.all(
      options.lora.map(splitAdapter).map(async ({ name, source }) => `${name}=${await settleName(source)}`),
    );
    const fields = {
      name: options.name,
      model: options.model === undefined ? undefined : parseSource(await settleName(options.model)),
      lora: lora.length > 0 ? lora : undefined,
      gpu: options.gpu && formatGpu(options.gpu),
      context: options.context,
      gate: options.noGate ? false : options.gate || options.direct || undefined,
      direct: options.direct || (options.noGate || options.gate ? false : undefined),
      daily_cap: options.dailyCap,
      monthly_cap: options.monthlyCap,
      allow_private_media: options.allowPrivateMedia || undefined,
      fast_start: options.fastStart || undefined,
      snapshot: options.snapshot || undefined,
      keep_warm: options.keepWarm || undefined,
      idle: options.idle,
      max_containers: options.maxContainers,
      trust_remote_code: options.trustRemoteCode || undefined,
      vllm_args: options.vllmArgs.length > 0 ? options.vllmArgs : undefined,
    };
    // Help and Tab completion load this module, and need none of that.
    const { deploy } = await import("./deploy/launcher.ts");
    return await deploy(ctx, fields, options);
  },
});
