import { shellQuote } from "../../../lib/base/quoting.ts";
import { nameOf } from "../../../lib/launch/names.ts";
import { onAccount } from "../../../lib/launch/next_steps.ts";
import { parsersByName } from "../../../lib/models/parsers.ts";
import { PRESETS } from "../../../lib/models/presets.ts";
import type { Client } from "../../../lib/serve/connect/clients.ts";
import type { Mismatch } from "../../../lib/serve/connect/facts.ts";
import { findLocalServers } from "../../../lib/serve/local/servers.ts";
import { SERVE_PLAN, type ServePlan } from "../../../lib/serve/plan/plan.ts";
import type { Context } from "../../framework/mod.ts";
import deploy from "../deploy.ts";
import type { Target } from "../target.ts";

/** The format that most open models have learnt, for one whose family we do not know. */
const USUAL_PARSER = ["--enable-auto-tool-choice", "--tool-call-parser", "hermes"];
/** Fields of a plan that the command gives in another way, or that a deploy works out again. */
const NOT_REPEATED = ["name", "gate", "vllm_args", "tool_parser", "reasoning_parser", "prefetch", "lora_rank"];

export interface Situation {
  target: Target;
  plan?: ServePlan;
  client: Client;
  model: string;
}

/** Lines that say how to serve a model that suits the client. */
export async function remedies(ctx: Context, situation: Situation, found: Mismatch[]): Promise<string[]> {
  const { target, plan, client } = situation;
  const lacks = new Set(found.map(({ lacks }) => lacks));
  const enough = client.context?.enough ?? 0;
  const local = (await findLocalServers(ctx.home)).find(({ url }) => url === target.url);
  const model = plan?.model ?? local?.model ?? situation.model;
  const guessesParser = lacks.has("tools") && !parsersByName(model).tools;
  const vllmArgs = [...plan?.vllm_args ?? [], ...guessesParser ? USUAL_PARSER : []];
  const context = lacks.has("context") ? `${enough / 1024}K` : undefined;

  const words = ["serve", local ? "local" : "deploy", model];
  if (target.kind === "deployment") words.push("--name", nameOf(target.deployment.app.name));
  // With no --gpu, a deploy takes the cheapest one that holds the longer context.
  const { flags, lost } = plan ? flagsOf(plan, context ? ["gpu", "context"] : []) : { flags: [], lost: [] };
  words.push(...flags, ...context ? ["--context", context] : [], ...vllmArgs.length > 0 ? ["--", ...vllmArgs] : []);
  const commandLine = (words: string[]): string => onAccount(["m-gpux", ...words].map(shellQuote).join(" "), ctx.flags);
  const isOwn = local || target.kind === "deployment";
  const coder = PRESETS.find((preset) =>
    /coding/.test(preset.summary) && preset.context >= enough && preset.model !== model
  );
  return [
    isOwn ? "  To mend that, serve it again:" : "  To mend that, its owner can serve it again:",
    `    ${commandLine(words)}`,
    ...plan ? [] : ["  Add any other settings that it has now."],
    ...lost.length > 0 ? [`  That does not keep ${lost.join(" and ")}, which only a plan file can set.`] : [],
    ...guessesParser ? ["  The model's page says if it needs another parser than hermes."] : [],
    ...coder && !local
      ? [
        "  Or deploy a model that is made for coding:",
        `    ${commandLine(["serve", "deploy", coder.model, "--name", "coder"])}`,
      ]
      : [],
  ];
}

/** The flags that repeat a plan's own choices, so that a new deploy drops no cap or adapter. */
function flagsOf(plan: ServePlan, leftOut: string[]): { flags: string[]; lost: string[] } {
  const usual: Record<string, unknown> = {
    ...SERVE_PLAN.validate({ model: plan.model, gpu: plan.gpu }, "the plan"),
    gpu: "",
    // A deploy sizes it to the weights again.
    ...plan.prefetch && { memory_gib: plan.memory_gib },
  };
  const chosen = Object.entries(plan).filter(([field, value]) =>
    ![...leftOut, ...NOT_REPEATED].includes(field) && JSON.stringify(value) !== JSON.stringify(usual[field])
  );
  const hasFlag = (field: string): boolean =>
    field.replace(/_(.)/g, (_, letter) => letter.toUpperCase()) in deploy.parameters;
  const flags = chosen.filter(([field]) => hasFlag(field)).flatMap(([field, value]: [string, unknown]) => {
    const flag = `--${field.replaceAll("_", "-")}`;
    if (typeof value === "boolean") return value ? [flag] : [];
    return [value].flat().flatMap((each) => [flag, String(each)]);
  });
  return { flags, lost: chosen.map(([field]) => field).filter((field) => !hasFlag(field)) };
}
