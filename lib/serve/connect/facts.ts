/** What a client must know of a model, and whether the two suit each other. */
import { TASK_ROUTES } from "../../../proxy/formats/tasks.ts";
import { CliError } from "../../base/errors.ts";
import { formatCount } from "../../base/format.ts";
import { findState } from "../../launch/state.ts";
import type { Modal } from "../../modal/client.ts";
import { readVllmFlags } from "../../models/fit/vllm_flags.ts";
import { type Api, readJson, request } from "../api/client.ts";
import { reasonIn, refusal } from "../api/errors.ts";
import type { Deployment } from "../deploy/deployments.ts";
import { readRevision } from "../deploy/revisions.ts";
import { SERVE_PLAN, type ServePlan } from "../plan/plan.ts";
import { servedName, vllmCommand } from "../plan/vllm.ts";
import { type Client, outputLimit } from "./clients.ts";

/** What is not known is absent. */
export interface Facts {
  model: string;
  context?: number;
  hasTools?: boolean;
}

export interface Mismatch {
  lacks: "context" | "tools";
  message: string;
  /** The client cannot do its work, as opposed to doing it badly. */
  isFatal: boolean;
}

/** The plan that a deployment was made from. Undefined if an export, or an older or newer m-gpux, made it. */
export async function readDeployedPlan(modal: Modal, deployment: Deployment): Promise<ServePlan | undefined> {
  const state = await findState(modal);
  const revision = state && await readRevision(state, deployment);
  try {
    return revision?.plan ? SERVE_PLAN.validate(revision.plan, "the deployed plan") : undefined;
  } catch (error) {
    if (!(error instanceof CliError)) throw error;
  }
}

/** What can be told without waking the model. */
export function factsOfPlan(plan: ServePlan): Facts {
  return {
    model: servedName(plan),
    context: plan.context === "auto" ? undefined : plan.context,
    hasTools: readVllmFlags(vllmCommand(plan)).has("tool-call-parser"),
  };
}

/** Offers the model a tool, at the cost of one token. vLLM refuses that if it has no parser for the calls. */
export async function probeTools(api: Api, model: string): Promise<boolean | undefined> {
  const response = await request(api, TASK_ROUTES.chat, {
    model,
    messages: [{ role: "user", content: "Hello" }],
    max_tokens: 1,
    tools: [{ type: "function", function: { name: "wait", description: "Wait", parameters: { type: "object" } } }],
    tool_choice: "auto",
  });
  const body = await readJson(api, response);
  if (response.ok) return true;
  if (response.status === 400) return /tool/i.test(reasonIn(body) ?? "") ? false : undefined;
  // A client would retry a spent key or cap for minutes before it showed the reason.
  const isBusy = response.status === 429 && Number(response.headers.get("retry-after")) <= 60;
  if (!isBusy) throw refusal(api.url, response, body);
}

export function mismatches(
  { title, context: needs, needsTools }: Client,
  { model, context, hasTools }: Facts,
): Mismatch[] {
  const found: Mismatch[] = [];
  if (needs && context !== undefined && context < needs.enough) {
    const message = `The context of ${formatCount(context)} tokens is too small for ${title}, which opens with about ` +
      `${formatCount(needs.opening)} and needs ${formatCount(needs.enough)} to work well.`;
    found.push({ lacks: "context", message, isFatal: context - outputLimit(context) <= needs.opening });
  }
  if (needsTools && hasTools === false) {
    const message = `${model} is served with no tool parser, so ${title} cannot read or change files.`;
    found.push({ lacks: "tools", message, isFatal: true });
  }
  return found;
}
