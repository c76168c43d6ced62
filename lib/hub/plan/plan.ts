import { z } from "zod";
import { parseDuration } from "../../base/quantities.ts";
import { parseGpu } from "../../cost/gpus.ts";
import type { Resources } from "../../cost/prices.ts";
import { checked, planFormat, textField } from "../../launch/plan_format.ts";
import { parseVariable } from "../environment/variables.ts";
import { parseData } from "./data.ts";
import { MAX_PORTS, parsePort } from "./ports.ts";
import * as values from "./values.ts";

const MAX_LIST_LENGTH = 200;
/** Half of what Modal allows a command. */
const MAX_ARGS_BYTES = 32 * 1024;

const listOf = (read: (text: string) => string): z.ZodDefault<z.ZodArray<z.ZodType<string, string>>> =>
  z.array(textField(read)).max(MAX_LIST_LENGTH).default([]);

const args = z.array(z.string().refine((word) => !word.includes("\0") && word.isWellFormed(), "it is not text"))
  .refine((words) => new TextEncoder().encode(words.join(" ")).length <= MAX_ARGS_BYTES, "it is longer than 32 KiB");

const schema = z.strictObject({
  mode: z.enum(values.MODES).default("jupyter").describe(values.MODES.join(", ")),
  script: textField(values.parseInnerPath).optional(),
  args: args.optional(),
  command: args.optional(),
  gpu: textField(values.parseGpuChoice).default("T4").describe('TYPE, TYPE:N, or "none"'),
  idle: textField(values.parseIdle).default("30m").describe('it stops after this long with no activity, or "off"'),
  max_time: textField(values.parseMaxTime).default("12h").describe("it stops after this long, whatever it is doing"),
  max_cost: z.number().min(0).max(1e9).default(0).describe(
    "it stops once it has cost this many dollars; 0 is no limit",
  ),
  restarts: z.int().min(0).max(values.MAX_RESTARTS).optional().describe("after a preemption, or 24 hours"),
  cpu: z.number().min(0.125).max(64).multipleOf(0.125).default(1).describe("cores reserved; using more is billed too"),
  memory_gib: z.int().min(1).max(1024).default(4).describe("reserved; using more is billed too"),
  image: textField(values.parseImage).optional(),
  apt: listOf(values.parseAptPackage).describe("more Debian packages"),
  python: z.enum(values.PYTHON_CHOICES).default("3.12").describe('"auto" is what the project or the image has'),
  torch: z.boolean().default(true).describe("true adds PyTorch if the project names none"),
  // New plans say true. One that does not was saved when only a list of packages was read, and keeps its packages.
  project: z.boolean().default(false).describe("true installs the project, and reads lock and conda files"),
  requirements: textField(values.parseInnerPath).default("auto").describe(
    'the list of packages: a file, "auto" or "none"',
  ),
  extras: listOf(values.parseFeature).describe("the project's optional dependencies"),
  groups: listOf(values.parseFeature).describe("more of the project's dependency groups"),
  pip: listOf(values.parsePackage).describe("more Python packages"),
  vars: listOf(parseVariable).describe("variables, as NAME=VALUE"),
  secrets: listOf(values.parseObjectName).describe("names of Modal secrets, set as variables"),
  ports: z.array(z.int().transform(checked((port) => parsePort(String(port))))).max(MAX_PORTS).default([])
    .describe("ports whose web pages get a private link"),
  volume: textField(values.parseObjectName).default("auto").describe('holds /workspace; "auto" is this folder\'s own'),
  data: listOf(parseData).describe("more volumes, as VOLUME:PATH or VOLUME:PATH:rw"),
}).refine(({ mode, script, command }) => mode !== "run" || script !== undefined || command?.length, {
  message: `"script" is missing`,
  params: { nextStep: "Name a file, as in `m-gpux hub run train.py`, or put a command after `--`." },
}).refine(({ script, args, command }) => !command || (script === undefined && !args), {
  message: `"command" does not go with "script" or "args"`,
}).refine(({ mode, restarts }) => mode === "run" || !restarts, {
  message: `"restarts" goes only with a script or command`,
}).refine(({ max_time: time, restarts = 0 }) => parseDuration(time) <= (restarts + 1) * values.MAX_SESSION_SECONDS, {
  when: ({ issues }) => issues.length === 0,
  message: `"max_time" is more than 24h for each attempt`,
  params: { nextStep: "Modal ends every sandbox within 24 hours. `hub run --restarts N` allows N more days." },
});

/** All that a session is launched from, beside the folder. It holds no secret and no path of this machine. */
export type HubPlan = z.output<typeof schema>;

export const HUB_PLAN = planFormat("hub", schema);

export function resourcesOf({ gpu, cpu, memory_gib: memoryGib }: HubPlan): Resources {
  return { gpu: gpu === values.NO_GPU ? undefined : parseGpu(gpu), cpu, memoryGib, sandbox: true };
}
