import { z } from "zod";
import { usageError } from "../../base/errors.ts";
import { formatDuration, parseDuration, quote } from "../../base/quantities.ts";
import { formatGpu, type Gpu, parseGpu } from "../../cost/gpus.ts";
import type { Resources } from "../../cost/prices.ts";
import { DEFAULT_NAME, parseName } from "../../launch/names.ts";
import { checked, planFormat, textField } from "../../launch/plan_format.ts";
import { MAX_CONTAINERS } from "../../models/concurrency.ts";
import type { FitRequest } from "../../models/fit/check.ts";
import { LORA_RANKS } from "../../models/metadata/adapter.ts";
import { DEFAULT_RESERVATION } from "../../models/reservation.ts";
import { loraRoomArgs, parseAdapters } from "../weights/adapters.ts";
import { parseContext, parseParserName, parseSource } from "./model.ts";
import { FAST_START_ARGS } from "./starting.ts";
import { checkVllmArgs } from "./vllm_args.ts";

/** Modal's range for the time that a container waits for another request. */
const IDLE_SECONDS = { min: 2, max: 20 * 60 };

function parseIdle(text: string): string {
  const seconds = parseDuration(text);
  const { min, max } = IDLE_SECONDS;
  if (Number.isInteger(seconds) && seconds >= min && seconds <= max) return formatDuration(seconds);
  throw usageError(
    `${quote(text)} is not a whole number of seconds from ${formatDuration(min)} to ${formatDuration(max)}`,
    "To keep a container up for longer, use --keep-warm.",
  );
}

export const MAX_MEMORY_GIB = 1024;

const cap = z.number().min(0.000001, "expected dollars above 0").max(1e9).optional();

const schema = z.strictObject({
  name: textField(parseName).default(DEFAULT_NAME).describe("the app is m-gpux-NAME, with a URL of its own"),
  model: textField(parseSource).describe("on Hugging Face, a folder, or volume:NAME/PATH"),
  lora: z.array(z.string()).transform(checked(parseAdapters)).optional().describe("adapters, each as NAME=SOURCE"),
  lora_rank: z.literal(LORA_RANKS).optional().describe("room for the largest rank among them"),
  gpu: textField((text) => formatGpu(parseGpu(text))).describe("TYPE, or TYPE:N to split the model over N"),
  context: z.union([z.string(), z.number()], 'expected a number or "auto"')
    .transform(checked((value) => parseContext(String(value)))).default("auto")
    .describe('tokens; "auto" is the most that fits'),
  gate: z.boolean().optional().describe("true checks keys on a CPU, so that only a valid key wakes the GPU"),
  direct: z.boolean().optional().describe("true keeps the gate up, for heavy streaming; it has another URL"),
  daily_cap: cap.describe("dollars in a UTC day, after which requests are refused"),
  monthly_cap: cap.describe("dollars in a UTC month, after which requests are refused"),
  keep_warm: z.boolean().default(false).describe("true keeps one GPU billing at all hours"),
  idle: textField(parseIdle).default("5m").describe("a container ends after this long unused"),
  max_containers: z.int().min(1).max(MAX_CONTAINERS).default(1).describe("each has its own GPUs and bill"),
  cpu: z.number().min(0.125).max(64).multipleOf(0.125).default(DEFAULT_RESERVATION.cpu).describe(
    "cores reserved; using more is billed too",
  ),
  memory_gib: z.int().min(1).max(MAX_MEMORY_GIB).default(DEFAULT_RESERVATION.memoryGib).describe(
    "reserved; using more is billed too",
  ),
  prefetch: z.boolean().optional().describe("true reads the weights ahead, which needs memory_gib to hold them"),
  fast_start: z.boolean().optional().describe("true starts sooner, and makes replies slower"),
  snapshot: z.boolean().optional().describe("true restores a loaded model from Modal's snapshot; experimental"),
  trust_remote_code: z.boolean().default(false).describe("true runs Python from the model's repository"),
  tool_parser: textField(parseParserName).optional().describe('finds tool calls in an answer; or "none"'),
  reasoning_parser: textField(parseParserName).optional().describe('sets thinking apart from the answer; or "none"'),
  allow_private_media: z.boolean().optional().describe("true lets prompts name images and audio on private networks"),
  vllm_args: z.array(z.string()).transform(checked((args) => {
    checkVllmArgs(args);
    return args;
  })).default([]).describe("passed on to `vllm serve`"),
});

/** All that `serve deploy` launches from. It holds no secret. */
export type ServePlan = z.output<typeof schema>;

export const SERVE_PLAN = planFormat("serve", schema);

/** What each of the plan's containers reserves. */
export function resourcesOf(plan: ServePlan): Resources & { gpu: Gpu } {
  return { gpu: parseGpu(plan.gpu), cpu: plan.cpu, memoryGib: plan.memory_gib, sandbox: false };
}

/** What the fit check is asked about a plan, or about as much of one as is settled. */
export function fitRequest(
  { model, context, fast_start, lora, lora_rank, vllm_args = [] }: Partial<ServePlan> & { model: string },
): FitRequest {
  return {
    model,
    context: context === "auto" ? undefined : context,
    vllmArgs: [...fast_start ? FAST_START_ARGS : [], ...loraRoomArgs(lora?.length, lora_rank, vllm_args), ...vllm_args],
  };
}
