import { estimate, GIB } from "../../../../lib/plan/fit/memory.ts";
import { describeModel } from "../../../../lib/plan/fit/model.ts";
import { engineSettings } from "../../../../lib/plan/fit/vllm_flags.ts";
import { parseGpu } from "../../../../lib/plan/gpus.ts";
import { BUILT_IN_RATES } from "../../../../lib/plan/prices.ts";
import { MODELS } from "../../../support/huggingface/models.ts";

/** @param source The id of one of `MODELS`, or `{ config, weightsGib }`. */
export function questionAbout(source, context, args = []) {
  const { config, weightsGib = 1 } = MODELS[source] ?? source;
  const settings = engineSettings(args);
  const model = describeModel({ config, weightBytes: weightsGib * GIB }, settings);
  if (model instanceof Error) throw model;
  return { model, context, settings, rates: BUILT_IN_RATES };
}

export function estimateOf(source, gpu, context, args = []) {
  const { model, settings } = questionAbout(source, context, args);
  return estimate(model, parseGpu(gpu), context, settings);
}
