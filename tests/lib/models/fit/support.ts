import { parseGpu } from "../../../../lib/cost/gpus.ts";
import { BUILT_IN_RATES } from "../../../../lib/cost/prices.ts";
import { estimate, GIB } from "../../../../lib/models/fit/memory.ts";
import { describeModel } from "../../../../lib/models/fit/model.ts";
import { engineSettings } from "../../../../lib/models/fit/vllm_flags.ts";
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
