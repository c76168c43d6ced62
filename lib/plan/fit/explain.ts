import { CliError } from "../../errors.ts";
import { formatCount, formatUsd, plural } from "../../terminal/format.ts";
import { formatGpu } from "../gpus.ts";
import { type Estimate, GIB } from "./memory.ts";
import { modelObstacle } from "./obstacles.ts";
import { listOffers, type Offer, type Question } from "./offers.ts";

const SMALLER_MODEL = "Choose a smaller model, or an AWQ or FP8 copy of it.";

export function formatGib(bytes: number): string {
  return `${(bytes / GIB).toFixed(1)} GiB`;
}

/** A sentence, with no full stop, that gives the verdict and its reason. */
export function explainVerdict(name: string, estimate: Estimate): string {
  const { gpu, context, verdict, fits, requests, maxContext } = estimate;
  const where = `on ${formatGpu(gpu)} at ${formatCount(context)} tokens`;
  if (verdict === "no") return `${name} cannot start ${where}: ${estimate.obstacle ?? explainMemory(estimate)}`;
  if (verdict === "fits") {
    const room = `${plural(requests, "such request")} at once, or one of up to ${formatCount(maxContext)} tokens`;
    return `${name} fits ${where}: ${room}`;
  }
  if (fits && estimate.caveat) return `${name} may not start ${where}: ${estimate.caveat}`;
  return `${name} ${fits ? "only just fits" : "probably does not fit"} ${where}: ${explainMemory(estimate)}`;
}

/** What to do about an estimate that is not a clear fit, as whole sentences. */
export function adviseOn({ gpu, context, safeContext }: Estimate, cheapest: Offer | undefined): string {
  const shorter = safeContext > 8192 ? safeContext - safeContext % 1024 : safeContext;
  const choices = [
    ...shorter >= 512 && shorter < context ? [`--context ${shorter}`] : [],
    ...cheapest && formatGpu(cheapest.gpu) !== formatGpu(gpu)
      ? [`--gpu ${formatGpu(cheapest.gpu)} (${formatUsd(cheapest.usdPerHour)} an hour)`]
      : [],
  ];
  return choices.length > 0 ? `Use ${choices.join(" or ")}.` : SMALLER_MODEL;
}

/** The failure to give when no offer works. */
export function explainNothingFits(name: string, question: Question): CliError {
  const { model, context } = question;
  const longest = Math.max(...listOffers(question).map(({ safeContext }) => safeContext));
  const reason = modelObstacle(model, context) ?? "no container has that much GPU memory";
  return new CliError(`${name} cannot start on any GPU at ${formatCount(context)} tokens: ${reason}`, {
    nextStep: longest > 0 ? `Use --context ${longest} or less.` : SMALLER_MODEL,
  });
}

function explainMemory({ gpu, budgetBytes, weightBytes, overheadBytes, poolBytes, requestBytes }: Estimate): string {
  const each = gpu.count > 1 ? " on each GPU" : "";
  const budget = `${formatGib(budgetBytes)} can be used`;
  if (weightBytes > budgetBytes) return `the weights alone take ${formatGib(weightBytes)}${each}, and ${budget}`;
  if (poolBytes <= 0) {
    return `the weights and vLLM's overhead take ${formatGib(weightBytes + overheadBytes)}${each}, and ${budget}`;
  }
  return `one request needs ${formatGib(requestBytes)} of KV cache${each}, and about ${formatGib(poolBytes)} is left`;
}
