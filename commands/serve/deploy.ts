import { wholeNumber } from "../../lib/base/quantities.ts";
import { formatGpu, parseGpu } from "../../lib/cost/gpus.ts";
import { parseName } from "../../lib/launch/names.ts";
import { MAX_CONTAINERS } from "../../lib/models/concurrency.ts";
import { parseContext, parseModelId } from "../../lib/serve/plan/model.ts";
import { checkVllmArgs } from "../../lib/serve/plan/vllm_args.ts";
import { argument, defineCommand, flag } from "../framework/mod.ts";
import { checkAction, planFlags } from "../launch/flags.ts";

export default defineCommand({
  details: "With no MODEL and no --plan it asks. The plan and its price are shown before anything is launched, and a " +
    "launch that fails or is interrupted is undone. Deploying a name again keeps its URL and its keys.\n\n" +
    "Any request to the URL, even one without a key, wakes the GPU.",
  parameters: {
    model: argument.optional("MODEL", "A Hugging Face model id", { complete: "models" }),
    gpu: flag.value("TYPE[:N]", "The GPUs of each container (default: the cheapest that fit)", parseGpu, {
      complete: "gpus",
    }),
    context: flag.value("TOKENS", "The longest prompt and reply, or auto for the most that fits", parseContext),
    name: flag.value("NAME", "Deploy as the app m-gpux-NAME (default: llm-api)", parseName),
    keepWarm: flag.switch("Keep one container running, and billing, at all hours"),
    idle: flag.text("DURATION", "End a container after this long without a request (default: 5m)"),
    maxContainers: flag.value("N", "Scale out under load to this many (default: 1)", wholeNumber(1, MAX_CONTAINERS)),
    trustRemoteCode: flag.switch("Let vLLM run Python from the model's repository"),
    ...planFlags,
    force: flag.switch("Go on even if the model seems not to fit, or cannot be found"),
    noWait: flag.switch("Return once deployed, without loading or checking the model"),
    vllmArgs: argument.passthrough("VLLM_ARGS", "Passed on to `vllm serve`"),
  },
  examples: [
    "m-gpux serve deploy",
    "m-gpux serve deploy Qwen/Qwen3-8B --yes",
    "m-gpux serve deploy Qwen/Qwen3-32B --gpu L40S:2 --context 32K --name big -- --kv-cache-dtype fp8",
    "# Write a plan to keep or edit, then launch it",
    "m-gpux serve deploy Qwen/Qwen3-8B --dry-run > plan.toml",
    "m-gpux serve deploy --plan plan.toml",
  ],
  async run(ctx, options) {
    checkAction(options);
    checkVllmArgs(options.vllmArgs);
    const fields = {
      name: options.name,
      model: options.model === undefined ? undefined : parseModelId(options.model),
      gpu: options.gpu && formatGpu(options.gpu),
      context: options.context,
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
