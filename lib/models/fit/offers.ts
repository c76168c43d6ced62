import { type Gpu, GPUS } from "../../cost/gpus.ts";
import type { Rates } from "../../cost/prices.ts";
import { containerPrice } from "../reservation.ts";
import { type Estimate, estimate } from "./memory.ts";
import type { Model } from "./model.ts";
import type { EngineSettings } from "./vllm_flags.ts";

/** The context that a GPU must hold when none is asked for: enough for a long chat. */
const USEFUL_CONTEXT = 8192;

/** A model's other dimensions must divide by the GPU count too, which only these do dependably. */
const COUNTS = [1, 2, 4, 8];

export interface Offer extends Estimate {
  /** For one container, CPU and memory included. */
  usdPerHour: number;
}

export interface Question {
  model: Model;
  context: number;
  settings: EngineSettings;
  rates: Rates;
}

export function defaultContext({ shape }: Model, settings: EngineSettings): number {
  return settings.context ?? Math.min(shape.maxContext, USEFUL_CONTEXT);
}

export function offerFor(gpu: Gpu, { model, context, settings, rates }: Question): Offer {
  const usdPerHour = containerPrice(gpu, rates, { weightBytes: model.weightBytes, hostBytes: model.parts.hostBytes });
  return { ...estimate(model, gpu, context, settings), usdPerHour };
}

/** Each type of GPU at the smallest count that works, or else at the count that comes nearest. Cheapest first. */
export function listOffers(question: Question): Offer[] {
  return GPUS.map(({ type, maxCount }) => {
    const counts = COUNTS.filter((count) => count > 1 && count <= maxCount);
    const single = offerFor({ type, count: 1 }, question);
    const offers = [single, ...counts.map((count) => offerFor({ type, count }, question))];
    return firstThatWorks(offers) ?? offers.findLast(({ obstacle }) => !obstacle) ?? single;
  }).sort((a, b) => a.usdPerHour - b.usdPerHour);
}

/** The first offer that is clear of the line, or failing that the first that probably fits. */
export function firstThatWorks(offers: readonly Offer[]): Offer | undefined {
  return offers.find(({ verdict }) => verdict === "fits") ?? offers.find(({ fits }) => fits);
}
