import { CliError } from "../../base/errors.ts";
import { formatCount, formatUsd, plural } from "../../base/format.ts";
import { formatGpu } from "../../cost/gpus.ts";
import { type Estimate, GIB } from "./memory.ts";
import { firstThatWorks, listOffers, type Offer, type Question } from "./offers.ts";

const SHORTEST_ADVISED = 512;

export function formatGib(bytes: number): string {
  return `${(bytes / GIB).toFixed(1)} GiB`;
}

/** A sentence, with no full stop, that gives the verdict and its reason. */
export function explainVerdict(name: string, estimate: Estimate): string {
  const { gpu, context, verdict, fits, requests, maxContext } = estimate;
  const where = `on ${formatGpu(gpu)} at ${formatCount(context)} tokens`;
  if (verdict === "no") return `${name} cannot start ${where}: ${estimate.obstacle ?? explainMemory(estimate)}`;
  if (verdict === "fits") {
    const longer = maxContext > context ? `. The longest that fits is ${formatCount(maxContext)}` : "";
    return `${name} fits ${where}, with room for ${plural(requests, "request")} of that length at once${longer}`;
  }
  if (fits && estimate.caveat) return `${name} may not start ${where}: ${estimate.caveat}`;
  return `${name} ${fits ? "only just fits" : "probably does not fit"} ${where}: ${explainMemory(estimate)}`;
}

/** What to do about an estimate that is not a clear fit, as a whole sentence. */
export function adviseOn({ gpu, context, safeContext, stateBlocks }: Estimate, question: Question): string {
  const cheapest = firstThatWorks(listOffers(question));
  const shorter = safeContext > 8192 ? safeContext - safeContext % 1024 : safeContext;
  const fewer = stateBlocks && stateBlocks.safe < stateBlocks.needed ? stateBlocks.safe : undefined;
  const changes = [
    ...shorter < context ? [`--context ${shorter}`] : [],
    ...fewer ? [`-- --max-num-seqs ${fewer}`] : [],
  ];
  const choices = [
    ...changes.length > 0 && shorter >= Math.min(SHORTEST_ADVISED, context) ? [changes.join(" ")] : [],
    ...cheapest && formatGpu(cheapest.gpu) !== formatGpu(gpu)
      ? [`--gpu ${formatGpu(cheapest.gpu)} (${formatUsd(cheapest.usdPerHour)} an hour)`]
      : [],
  ];
  return choices.length > 0 ? `Use ${choices.join(" or ")}.` : lastResort(question);
}

/** The failure to give when no offer works. */
export function explainNothingFits(name: string, question: Question): CliError {
  const reason = commonObstacle(listOffers(question)) ?? "no container has that much GPU memory";
  return new CliError(`${name} cannot start on any GPU at ${formatCount(question.context)} tokens: ${reason}`, {
    nextStep: lastResort(question),
  });
}

function lastResort(question: Question): string {
  const offers = listOffers(question);
  const longest = Math.max(...offers.map(({ safeContext }) => safeContext));
  if (longest > 0 && longest < question.context) return `Use --context ${longest} or less.`;
  if (commonObstacle(offers)) return "Use another copy of the model, such as AWQ or FP8, or other vLLM arguments.";
  return "Choose a smaller model, or an AWQ or FP8 copy of it.";
}

/** If more memory would help no offer, what stands in the way of the dearest: a cheap one may add limits of its own. */
function commonObstacle(offers: readonly Offer[]): string | undefined {
  return offers.every(({ obstacle }) => obstacle) ? offers.at(-1)?.obstacle : undefined;
}

function explainMemory(estimate: Estimate): string {
  const { gpu, budgetBytes, weightBytes, overheadBytes, poolBytes, requestBytes, stateBlocks } = estimate;
  const each = gpu.count > 1 ? " on each GPU" : "";
  const budget = `${formatGib(budgetBytes)} can be used`;
  if (weightBytes > budgetBytes) return `the weights alone take ${formatGib(weightBytes)}${each}, and ${budget}`;
  if (poolBytes <= 0) {
    return `the weights and vLLM's overhead take ${formatGib(weightBytes + overheadBytes)}${each}, and ${budget}`;
  }
  // Of the two demands on the cache, this names the larger.
  if (stateBlocks && stateBlocks.needed / stateBlocks.available > requestBytes / poolBytes) {
    return `vLLM wants a block of cache for each of ${stateBlocks.needed} requests, ` +
      `and there is room for about ${stateBlocks.available}`;
  }
  return `one request needs ${formatGib(requestBytes)} of KV cache${each}, and about ${formatGib(poolBytes)} is left`;
}
