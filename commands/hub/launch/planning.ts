import { basename, dirname, isAbsolute, join, relative, sep } from "node:path";
import { usageError } from "../../../lib/base/errors.ts";
import { formatUsd } from "../../../lib/base/format.ts";
import { GPUS } from "../../../lib/cost/gpus.ts";
import { hourlyCost, type Rates } from "../../../lib/cost/prices.ts";
import { readEnvironment } from "../../../lib/hub/environment/environment.ts";
import type { Scan } from "../../../lib/hub/files/scan.ts";
import { parseData } from "../../../lib/hub/plan/data.ts";
import { HUB_PLAN, type HubPlan, resourcesOf } from "../../../lib/hub/plan/plan.ts";
import { parsePort } from "../../../lib/hub/plan/ports.ts";
import { type Mode, NO_GPU, parseInnerPath } from "../../../lib/hub/plan/values.ts";
import { loadPlan } from "../../../lib/launch/plan_files.ts";
import { pad } from "../../../lib/terminal/text.ts";
import type { Context } from "../../context.ts";
import type { LaunchOptions } from "../flags.ts";
import { checkScript } from "./project.ts";

const OFFERED_SCRIPTS = 12;
const SOURCE = "these settings";

/** Fields that are not settled yet. */
export type Draft = Partial<HubPlan>;

/** The saved plan, if one is named, with the flags and the command's own `fields` on top. */
export async function draftPlan(ctx: Context, options: LaunchOptions, fields: Draft): Promise<Draft> {
  const saved: Draft = options.plan === undefined ? {} : await loadPlan(ctx.home, options.plan, HUB_PLAN);
  const given: Draft = {
    ...fields,
    script: fields.script && fromHere(fields.script),
    gpu: options.gpu,
    idle: options.idle,
    max_time: options.maxTime,
    max_cost: options.maxCost,
    cpu: options.cpu,
    memory_gib: options.memory,
    image: options.image,
    apt: [...new Set([...saved.apt ?? [], ...options.apt])],
    python: options.python,
    project: saved.project ?? true,
    extras: [...new Set([...saved.extras ?? [], ...options.extra])],
    groups: [...new Set([...saved.groups ?? [], ...options.group])],
    vars: [...saved.vars ?? [], ...options.var],
    torch: options.noTorch ? false : undefined,
    requirements: options.requirements && fromHere(options.requirements),
    pip: [...new Set([...saved.pip ?? [], ...options.pip])],
    secrets: [...new Set([...saved.secrets ?? [], ...options.secret])],
    volume: options.volume,
    data: [...new Set([...saved.data ?? [], ...options.data.map(parseData)])],
    ports: [...new Set([...saved.ports ?? [], ...options.port.map(parsePort)])],
  };
  // Arguments belong to their script, and neither belongs to a notebook or shell.
  if (given.script ? given.script !== saved.script : given.mode && given.mode !== "run") {
    delete saved.script;
    delete saved.args;
    delete saved.command;
  }
  if (given.mode && given.mode !== "run") delete saved.restarts;
  // With no script, what follows `--` is the command.
  if (given.args && !given.script && !saved.script) [given.command, given.args] = [given.args, undefined];
  const draft = { ...saved, ...Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined)) };
  HUB_PLAN.validate(draft, SOURCE);
  if (!draft.mode && !ctx.prompt.canAsk) {
    throw usageError(
      "Cannot ask what to launch: there is no terminal",
      "Use `m-gpux hub jupyter`, `hub run SCRIPT` or `hub shell`, or pass --plan.",
    );
  }
  return draft;
}

/** Asks for what a draft with no mode leaves open, and fills in the defaults. */
export async function completePlan(ctx: Context, draft: Draft, scan: Scan, rates: Rates): Promise<HubPlan> {
  const fields = { ...draft };
  if (!fields.mode) {
    fields.gpu ??= await askGpu(ctx, draft, rates);
    fields.mode = await askMode(ctx);
    if (fields.mode === "run") fields.script = await askScript(ctx, scan);
  }
  if (fields.mode === "run" && !fields.command) fields.args ??= [];
  fields.script &&= asListed(scan, fields.script);
  const plan = HUB_PLAN.validate({ python: "auto", ...fields }, SOURCE);
  // The plan shows the version, unless that is for the image to say.
  return fields.python || plan.image ? plan : { ...plan, python: (await readEnvironment(scan, plan)).python.version };
}

function askGpu(ctx: Context, draft: Draft, rates: Rates): Promise<string> {
  const choice = (gpu: string, name: string, memory: string): { value: string; label: string } => {
    const { total } = hourlyCost(resourcesOf(HUB_PLAN.validate({ ...draft, gpu }, SOURCE)), rates);
    return { value: gpu, label: `${pad(name, 12)} ${pad(memory, 6, "right")}  ${formatUsd(total)} an hour` };
  };
  return ctx.prompt.select("Which GPU? Prices include CPU and memory.", [
    ...GPUS.map(({ type, memoryGb }) => choice(type, type, `${memoryGb} GB`)),
    choice(NO_GPU, "CPU only", ""),
  ]);
}

function askMode(ctx: Context): Promise<Mode> {
  return ctx.prompt.select("What do you want on it?", [
    { value: "jupyter", label: "JupyterLab" },
    { value: "run", label: "Run a script" },
    { value: "shell", label: "A shell in this terminal" },
    { value: "web-shell", label: "A shell in the browser" },
  ]);
}

async function askScript(ctx: Context, scan: Scan): Promise<string> {
  const depth = (path: string): number => path.split("/").length;
  const offered = scan.files.map(({ path }) => path).filter((path) => /(?<!__)\.(py|sh|ipynb)$/.test(path))
    .sort((a, b) => depth(a) - depth(b)).slice(0, OFFERED_SCRIPTS).map((path) => ({ value: path, label: path }));
  const chosen = offered.length > 0 &&
    await ctx.prompt.select("Which script?", [...offered, { value: "", label: "Another file" }]);
  const check = (typed: string): unknown => checkScript(scan, parseInnerPath(fromHere(typed)));
  return chosen || fromHere(await ctx.prompt.text("The script's path", { check }));
}

/** A keyboard and a disk may spell an accent differently, which macOS overlooks and Linux does not. */
function asListed({ files }: Scan, path: string): string {
  const alike = files.map((file) => file.path).filter((listed) => listed.normalize() === path.normalize());
  return alike.includes(path) ? path : alike[0] ?? path;
}

/** A typed path as a plan holds it: from this folder, with forward slashes. */
function fromHere(path: string): string {
  let whole = path;
  try {
    // The folder may have been reached through a link, as /tmp is on macOS.
    if (isAbsolute(path)) whole = join(Deno.realPathSync(dirname(path)), basename(path));
  } catch {
    // It is then reported as missing, or as outside the folder.
  }
  return relative(Deno.realPathSync("."), whole).replaceAll(sep, "/");
}
