import { formatBytes, formatCount, formatUsd } from "../../lib/base/format.ts";
import { shellQuote } from "../../lib/base/quoting.ts";
import { formatGpu } from "../../lib/cost/gpus.ts";
import { type AccountFlags, onAccount } from "../../lib/launch/next_steps.ts";
import { adviseOn, explainNothingFits, explainVerdict, formatGib } from "../../lib/models/fit/explain.ts";
import { kvBytesPerToken } from "../../lib/models/fit/kv_cache.ts";
import { cacheLayout, GIB } from "../../lib/models/fit/memory.ts";
import type { Offer, Question } from "../../lib/models/fit/offers.ts";
import type { Io } from "../../lib/terminal/io.ts";
import { type Column, renderTable } from "../../lib/terminal/table.ts";
import { wrap } from "../../lib/terminal/text.ts";

/** In a narrower terminal the sizes are left out, so that the GPUs' names are not cut. */
const FULL_WIDTH = 76;

/** What `serve fit` found. */
export interface Answer {
  name: string;
  question: Question;
  offers: Offer[];
  /** For the GPU that `--gpu` names. */
  asked?: Offer;
  cheapest?: Offer;
}

/** What the suggested deploy repeats of the command line. */
interface DeployArgs {
  lora: string[];
  vllmArgs: string[];
}

/** The top-level figures are of the GPU that was asked about, or else of the cheapest. */
export function answerJson({ name, question, offers, asked, cheapest }: Answer): object {
  const subject = asked ?? cheapest;
  return {
    model: name,
    context: question.context,
    modelMaxContext: question.model.shape.maxContext,
    cheapest: cheapest ? formatGpu(cheapest.gpu) : null,
    ...subject ? offerJson(subject) : {
      gpu: null,
      fits: false,
      verdict: "no",
      maxContext: Math.max(...offers.map(({ maxContext }) => maxContext)),
    },
    reason: subject ? explainVerdict(name, subject) : explainNothingFits(name, question).message,
    pricesFrom: question.rates.source,
    gpus: offers.map(offerJson),
  };
}

function offerJson(offer: Offer): object {
  return {
    gpu: formatGpu(offer.gpu),
    fits: offer.fits,
    verdict: offer.verdict,
    maxContext: offer.maxContext,
    requests: offer.requests,
    usdPerHour: offer.usdPerHour,
    weightBytes: Math.round(offer.weightBytes),
    hostBytes: Math.round(offer.hostBytes),
    stateBlocks: offer.stateBlocks?.available ?? null,
    overheadBytes: Math.round(offer.overheadBytes),
    kvPoolBytes: Math.max(0, Math.round(offer.poolBytes)),
    kvBytesPerRequest: Math.round(offer.requestBytes),
    kvBytesPerToken: offer.kvBytesPerToken,
  };
}

/** @param deployArgs The vLLM arguments for the command that deploys the model, if it can be deployed. */
export function renderAnswer(io: Io, answer: Answer, account: AccountFlags, deployArgs: DeployArgs): string {
  const { question: { context, rates }, offers, asked, cheapest } = answer;
  const others = offers.filter(({ gpu }) => !asked || formatGpu(gpu) !== formatGpu(asked.gpu));
  const rows = [...asked ? [asked] : [], ...others].sort((a, b) => a.usdPerHour - b.usdPerHour);
  const legend = (io.width >= FULL_WIDTH ? "Sizes are GiB on each GPU. " : "") +
    `AT ONCE counts requests of ${formatCount(context)} tokens. ` +
    `Prices include CPU and memory, as listed on ${rates.source}.`;
  const choice = asked?.verdict === "fits" ? asked : cheapest;
  return [
    wrap(describe(io, answer), io.width),
    `${renderTable(io, columns(io, asked ?? cheapest), rows)}\n${io.style.dim(wrap(legend, io.width))}`,
    wrap(conclude(io, answer), io.width),
    ...choice ? [`  ${io.style.cyan(onAccount(deployCommand(answer.name, choice, deployArgs), account))}`] : [],
  ].join("\n\n");
}

export function renderUnknown({ width }: Io, name: string, reason: string, weightBytes?: number): string {
  const weights = weightBytes ? `\nIts weights take ${formatGib(weightBytes)}, so it needs more than that.` : "";
  return wrap(`Cannot tell whether ${name} fits: ${reason}.${weights}`, width);
}

function describe({ style }: Io, { name, question: { model, settings } }: Answer): string {
  const perToken = kvBytesPerToken(cacheLayout(model, { type: "L4", count: 1 }, settings));
  const { hostBytes } = model.parts;
  const offGpu = hostBytes
    ? `\n${formatGib(hostBytes)} of the weights stay in the container's memory, which the prices include.`
    : "";
  return `${style.bold(name)}\n${formatGib(model.weightBytes)} of ${model.quantization?.method ?? "16-bit"} weights, ` +
    `${formatBytes(perToken)} of KV cache a token, up to ${formatCount(model.shape.maxContext)} tokens${offGpu}`;
}

function columns({ style, width }: Io, chosen: Offer | undefined): Column<Offer>[] {
  const gib = (bytes: number): string => (Math.max(0, bytes) / GIB).toFixed(1);
  const figure = (title: string, cell: (offer: Offer) => string): Column<Offer> => ({ title, cell, align: "right" });
  const verdicts = { fits: style.green("yes"), tight: style.yellow("tight"), no: style.red("no") };
  const sizes = [
    figure("Weights", ({ weightBytes }) => gib(weightBytes)),
    figure("Overhead", ({ overheadBytes }) => gib(overheadBytes)),
    figure("Cache", ({ poolBytes }) => gib(poolBytes)),
  ];
  return [
    { title: "GPU", cell: (offer) => (offer === chosen ? style.bold : String)(formatGpu(offer.gpu)) },
    { title: "Fits", cell: ({ verdict }) => verdicts[verdict] },
    figure("$/hour", ({ usdPerHour }) => formatUsd(usdPerHour)),
    ...width >= FULL_WIDTH ? sizes : [],
    figure("Context", ({ maxContext }) => maxContext ? formatCount(maxContext) : "-"),
    figure("At once", ({ requests }) => requests ? formatCount(requests) : "-"),
  ];
}

function conclude({ style }: Io, { name, question, asked, cheapest }: Answer): string {
  const marks = { fits: style.green("✓"), tight: style.yellow("!"), no: style.red("✗") };
  const subject = asked ?? cheapest;
  if (!subject) {
    const { message, nextStep } = explainNothingFits(name, question);
    return `${marks.no} ${message}.\n${nextStep}`;
  }
  const verdict = `${marks[subject.verdict]} ${explainVerdict(name, subject)}.`;
  if (subject.verdict !== "fits") return `${verdict}\n${adviseOn(subject, question)}`;
  const { gpu, usdPerHour } = cheapest ?? subject;
  return `${verdict}\nThe cheapest that works is ${formatGpu(gpu)}, at ${formatUsd(usdPerHour)} an hour.`;
}

function deployCommand(name: string, { gpu, context }: Offer, { lora, vllmArgs }: DeployArgs): string {
  const words = [
    name,
    "--gpu",
    formatGpu(gpu),
    "--context",
    String(context),
    ...lora.flatMap((each) => ["--lora", each]),
  ];
  if (vllmArgs.length > 0) words.push("--", ...vllmArgs);
  return `m-gpux serve deploy ${words.map(shellQuote).join(" ")}`;
}
